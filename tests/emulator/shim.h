// What NVRTC gives a kernel without any #include, for the host's compiler. It includes nothing,
// so a build is quick, and what is missing from NVRTC (<math.h>, INFINITY, uint32_t) is missing here.
#define __CUDACC__ 1
#define __CUDACC_RTC__ 1
#define __CUDA_ARCH__ 800

#define __global__ __attribute__((noinline, visibility("protected")))
#define __device__
#define __host__
#define __constant__
#define __grid_constant__
#define __forceinline__ inline __attribute__((always_inline))
#define __align__(bytes) __attribute__((aligned(bytes)))
#define __builtin_assume(condition) ((void)0)
// Blocks run one after another on one host thread, so a module's thread-local segment is exactly
// its shared memory. Unlike `static`, the keyword may follow `extern`.
#define __shared__ thread_local
#define __launch_bounds__(...)

typedef __SIZE_TYPE__ size_t;
typedef __PTRDIFF_TYPE__ ptrdiff_t;

#define EMULATED_VECTORS(name, T)                                                      \
    struct __align__(2 * sizeof(T)) name##2 { T x, y; };                               \
    struct name##3 { T x, y, z; };                                                     \
    struct __align__(4 * sizeof(T)) name##4 { T x, y, z, w; };                         \
    __forceinline__ name##2 make_##name##2(T x, T y) { return {x, y}; }                \
    __forceinline__ name##3 make_##name##3(T x, T y, T z) { return {x, y, z}; }        \
    __forceinline__ name##4 make_##name##4(T x, T y, T z, T w) { return {x, y, z, w}; }
EMULATED_VECTORS(float, float)
EMULATED_VECTORS(int, int)
EMULATED_VECTORS(uint, unsigned)
typedef uint3 dim3;

extern "C" {
// Constant for the life of a CUDA thread, which is all that a kernel can observe.
unsigned emulated_index(int which) __attribute__((const));
int emulated_barrier(int line, int vote);
unsigned long long emulated_exchange(unsigned mask, unsigned long long value, int lane);
unsigned emulated_ballot(unsigned mask, int vote);
void emulated_atomic(void* address, int bytes);
[[noreturn]] void emulated_trap();
int printf(const char*, ...);
}

#define EMULATED_INDEX(i) (uint3{emulated_index(i), emulated_index(i + 1), emulated_index(i + 2)})
#define threadIdx EMULATED_INDEX(0)
#define blockIdx EMULATED_INDEX(3)
#define blockDim EMULATED_INDEX(6)
#define gridDim EMULATED_INDEX(9)
constexpr int warpSize = 32;

#define __syncthreads() ((void)emulated_barrier(__LINE__, 0))
#define __syncthreads_count(vote) emulated_barrier(__LINE__, !!(vote))
#define __syncthreads_or(vote) (emulated_barrier(__LINE__, !!(vote)) != 0)
#define __syncthreads_and(vote) (emulated_barrier(__LINE__, !(vote)) == 0)
#define __trap() emulated_trap()
inline void __threadfence() {}
inline void __threadfence_block() {}
inline void __syncwarp(unsigned mask = ~0u) { emulated_ballot(mask, 0); }
inline unsigned __ballot_sync(unsigned mask, int vote) { return emulated_ballot(mask, vote); }
inline int __any_sync(unsigned mask, int vote) { return emulated_ballot(mask, vote) != 0; }
inline int __all_sync(unsigned mask, int vote) { return emulated_ballot(mask, !vote) == 0; }

template <class T> T emulated_shuffle(unsigned mask, T value, int lane) {
    union { unsigned long long bits; T value; } slot = {0};
    slot.value = value;
    slot.bits = emulated_exchange(mask, slot.bits, lane);
    return slot.value;
}
#define EMULATED_SHUFFLE(name, source)                                     \
    template <class T> T name(unsigned mask, T value, int n, int width = 32) { \
        const int lane = emulated_index(12);                               \
        return emulated_shuffle(mask, value, source);                      \
    }
EMULATED_SHUFFLE(__shfl_sync, lane - lane % width + (n & (width - 1)))
EMULATED_SHUFFLE(__shfl_down_sync, lane % width + n < width ? lane + n : lane)
EMULATED_SHUFFLE(__shfl_up_sync, lane % width >= n ? lane - n : lane)
EMULATED_SHUFFLE(__shfl_xor_sync, (lane ^ n) / width <= lane / width ? lane ^ n : lane)

#define EMULATED_ATOMIC(name, T, update)                                                    \
    inline __attribute__((no_sanitize("thread"), noinline)) T name(T* address, T value) {   \
        emulated_atomic(address, sizeof(T));                                                \
        const T old = *address;                                                             \
        *address = update;                                                                  \
        return old;                                                                         \
    }
#define EMULATED_INTEGERS(T)                                   \
    EMULATED_ATOMIC(atomicAdd, T, old + value)                 \
    EMULATED_ATOMIC(atomicExch, T, value)                      \
    EMULATED_ATOMIC(atomicOr, T, old | value)                  \
    EMULATED_ATOMIC(atomicAnd, T, old & value)                 \
    EMULATED_ATOMIC(atomicMin, T, old < value ? old : value)   \
    EMULATED_ATOMIC(atomicMax, T, old > value ? old : value)
EMULATED_INTEGERS(int)
EMULATED_INTEGERS(unsigned)
EMULATED_INTEGERS(unsigned long long)
EMULATED_ATOMIC(atomicAdd, float, old + value)
EMULATED_ATOMIC(atomicAdd, double, old + value)
EMULATED_ATOMIC(atomicExch, float, value)

#define EMULATED_UNARY(name)                                             \
    __forceinline__ float name##f(float x) { return __builtin_##name##f(x); } \
    __forceinline__ float name(float x) { return __builtin_##name##f(x); }    \
    __forceinline__ double name(double x) { return __builtin_##name(x); }
#define EMULATED_BINARY(name)                                                         \
    __forceinline__ float name##f(float x, float y) { return __builtin_##name##f(x, y); } \
    __forceinline__ float name(float x, float y) { return __builtin_##name##f(x, y); }    \
    __forceinline__ double name(double x, double y) { return __builtin_##name(x, y); }
EMULATED_UNARY(sqrt) EMULATED_UNARY(cbrt) EMULATED_UNARY(fabs) EMULATED_UNARY(floor)
EMULATED_UNARY(ceil) EMULATED_UNARY(trunc) EMULATED_UNARY(rint) EMULATED_UNARY(round)
EMULATED_UNARY(nearbyint) EMULATED_UNARY(exp) EMULATED_UNARY(exp2) EMULATED_UNARY(expm1)
EMULATED_UNARY(log) EMULATED_UNARY(log2) EMULATED_UNARY(log10) EMULATED_UNARY(log1p)
EMULATED_UNARY(sin) EMULATED_UNARY(cos) EMULATED_UNARY(tan) EMULATED_UNARY(asin)
EMULATED_UNARY(acos) EMULATED_UNARY(atan) EMULATED_UNARY(sinh) EMULATED_UNARY(cosh)
EMULATED_UNARY(tanh) EMULATED_UNARY(erf) EMULATED_UNARY(erfc)
EMULATED_BINARY(fmin) EMULATED_BINARY(fmax) EMULATED_BINARY(pow) EMULATED_BINARY(atan2)
EMULATED_BINARY(copysign) EMULATED_BINARY(fmod) EMULATED_BINARY(hypot)

#define EMULATED_ORDER(T)                                      \
    __forceinline__ T min(T a, T b) { return a < b ? a : b; }  \
    __forceinline__ T max(T a, T b) { return a > b ? a : b; }
EMULATED_ORDER(int) EMULATED_ORDER(unsigned) EMULATED_ORDER(long) EMULATED_ORDER(unsigned long)
EMULATED_ORDER(long long) EMULATED_ORDER(unsigned long long)
__forceinline__ float min(float a, float b) { return fminf(a, b); }
__forceinline__ float max(float a, float b) { return fmaxf(a, b); }
__forceinline__ double min(double a, double b) { return fmin(a, b); }
__forceinline__ double max(double a, double b) { return fmax(a, b); }
__forceinline__ int abs(int x) { return x < 0 ? -x : x; }
__forceinline__ long long abs(long long x) { return x < 0 ? -x : x; }
__forceinline__ float abs(float x) { return fabsf(x); }
__forceinline__ double abs(double x) { return fabs(x); }
__forceinline__ bool isnan(float x) { return x != x; }
__forceinline__ bool isinf(float x) { return __builtin_isinf(x); }
__forceinline__ bool isfinite(float x) { return __builtin_isfinite(x); }
__forceinline__ bool signbit(float x) { return __builtin_signbit(x); }
__forceinline__ float fmaf(float a, float b, float c) { return __builtin_fmaf(a, b, c); }
__forceinline__ float fma(float a, float b, float c) { return __builtin_fmaf(a, b, c); }
__forceinline__ double fma(double a, double b, double c) { return __builtin_fma(a, b, c); }
__forceinline__ float ldexpf(float x, int n) { return __builtin_ldexpf(x, n); }
__forceinline__ float rsqrtf(float x) { return 1.0f / sqrtf(x); }
__forceinline__ float sinpif(float x) { return float(sin(3.141592653589793 * x)); }
__forceinline__ float cospif(float x) { return float(cos(3.141592653589793 * x)); }
__forceinline__ void sincosf(float x, float* s, float* c) { *s = sinf(x), *c = cosf(x); }
__forceinline__ float __saturatef(float x) { return fminf(fmaxf(x, 0.0f), 1.0f); }
// The device's fast quotient is 0 for a divisor beyond 2^126, as this one is with flush-to-zero.
__forceinline__ float __fdividef(float x, float y) { return x * (1.0f / y); }
__forceinline__ float __frcp_rn(float x) { return 1.0f / x; }
__forceinline__ float __fdiv_rn(float x, float y) { return x / y; }
__forceinline__ float __fadd_rn(float x, float y) { return x + y; }
__forceinline__ float __fmul_rn(float x, float y) { return x * y; }
#define __fmaf_rn fmaf
#define __fsqrt_rn sqrtf
#define __frsqrt_rn rsqrtf
#define __expf expf
#define __logf logf
#define __log2f log2f
#define __powf powf
#define __sinf sinf
#define __cosf cosf
#define __sincosf sincosf

// Unlike the host's, the device's conversions saturate and take NaN to 0.
__forceinline__ int __float2int_rz(float x) {
    return x != x ? 0 : x >= 2147483648.0f ? 2147483647 : int(fmaxf(x, -2147483648.0f));
}
__forceinline__ int __float2int_rd(float x) { return __float2int_rz(floorf(x)); }
__forceinline__ int __float2int_ru(float x) { return __float2int_rz(ceilf(x)); }
__forceinline__ int __float2int_rn(float x) { return __float2int_rz(rintf(x)); }
__forceinline__ float __int2float_rn(int x) { return float(x); }
__forceinline__ int __float_as_int(float x) { return __builtin_bit_cast(int, x); }
__forceinline__ unsigned __float_as_uint(float x) { return __builtin_bit_cast(unsigned, x); }
__forceinline__ float __int_as_float(int x) { return __builtin_bit_cast(float, x); }
__forceinline__ float __uint_as_float(unsigned x) { return __builtin_bit_cast(float, x); }
__forceinline__ int __popc(unsigned x) { return __builtin_popcount(x); }
__forceinline__ int __ffs(int x) { return __builtin_ffs(x); }
__forceinline__ int __clz(int x) { return x ? __builtin_clz(x) : 32; }
__forceinline__ unsigned __umulhi(unsigned a, unsigned b) { return (unsigned long long)a * b >> 32; }
template <class T> __forceinline__ T __ldg(const T* address) { return *address; }
template <class T> __forceinline__ T __ldcs(const T* address) { return *address; }
template <class T> __forceinline__ void __stcs(T* address, T value) { *address = value; }

// The compiler itself describes a kernel's parameters: NumPy's letter for the kind, and the bytes.
namespace emulated {
struct Parameter { int pointer, kind, bytes; };
template <class T> struct Describe { static constexpr Parameter value{0, 'V', sizeof(T)}; };
template <class T> struct Describe<const T> : Describe<T> {};
template <> struct Describe<void> { static constexpr Parameter value{0, 'V', 0}; };
template <class T> struct Describe<T*> {
    static constexpr Parameter target = Describe<T>::value;
    static constexpr Parameter value{1, target.pointer ? 'V' : target.kind, target.bytes};
};
#define EMULATED_KIND(T, kind) \
    template <> struct Describe<T> { static constexpr Parameter value{0, kind, sizeof(T)}; };
EMULATED_KIND(float, 'f') EMULATED_KIND(double, 'f') EMULATED_KIND(bool, 'b')
EMULATED_KIND(char, 'i') EMULATED_KIND(signed char, 'i') EMULATED_KIND(short, 'i')
EMULATED_KIND(int, 'i') EMULATED_KIND(long, 'i') EMULATED_KIND(long long, 'i')
EMULATED_KIND(unsigned char, 'u') EMULATED_KIND(unsigned short, 'u') EMULATED_KIND(unsigned, 'u')
EMULATED_KIND(unsigned long, 'u') EMULATED_KIND(unsigned long long, 'u')

template <class... T> const Parameter* describe(void (*)(T...)) {
    static const Parameter all[] = {Describe<T>::value..., {-1, 0, 0}};
    return all;
}

template <int... I> struct Positions {};
template <int N, int... I> struct Count : Count<N - 1, N - 1, I...> {};
template <int... I> struct Count<0, I...> { typedef Positions<I...> type; };
template <class... T, int... I>
__forceinline__ void unpack(void (*kernel)(T...), void** arguments, Positions<I...>) {
    kernel(*static_cast<T*>(arguments[I])...);
}
template <class... T> __forceinline__ void call(void (*kernel)(T...), void** arguments) {
    unpack(kernel, arguments, typename Count<sizeof...(T)>::type());
}
}  // namespace emulated

#define EMULATED_EXPORT extern "C" __attribute__((visibility("default"), no_sanitize("thread")))
#define EMULATED_KERNEL(name)                                                          \
    EMULATED_EXPORT void emulated_call(void** arguments) { emulated::call(name, arguments); } \
    EMULATED_EXPORT const void* emulated_parameters() { return emulated::describe(name); }
