// `real`, `integer` and `mask` as two SIMD vectors each, for kernels that are declared `paired`.
//
// A kernel that is one long chain of dependent steps, such as an eigensolver, leaves the processor waiting for each
// result. Two independent chains side by side fill those gaps. AVX-512 already has as many lanes, and is not paired.
#pragma once

#ifdef GF_HALVES
namespace gf {

constexpr int LANES = 2 * half::LANES;

#define GF_PAIR_OPERATOR(R, T, op) friend GF_INLINE R operator op(T a, T b) { return {a.low op b.low, a.high op b.high}; }
#define GF_PAIR_ARITHMETIC(T, op) \
    GF_PAIR_OPERATOR(T, T, op) \
    GF_INLINE T& operator op##=(T b) { return *this = *this op b; }
#define GF_PAIR_OPERATORS(T) \
    GF_PAIR_ARITHMETIC(T, +) GF_PAIR_ARITHMETIC(T, -) GF_PAIR_ARITHMETIC(T, *) GF_PAIR_ARITHMETIC(T, /) \
    GF_PAIR_OPERATOR(mask, T, <) GF_PAIR_OPERATOR(mask, T, <=) GF_PAIR_OPERATOR(mask, T, >) \
    GF_PAIR_OPERATOR(mask, T, >=) GF_PAIR_OPERATOR(mask, T, ==) GF_PAIR_OPERATOR(mask, T, !=) \
    friend GF_INLINE T operator-(T a) { return {-a.low, -a.high}; }
#define GF_PAIR_OF(T, Scalar) \
    half::T low, high; \
    T() = default; \
    GF_INLINE T(Scalar x) : low(x), high(x) {} \
    GF_INLINE T(half::T low, half::T high) : low(low), high(high) {}

struct mask {
    GF_PAIR_OF(mask, bool)
    GF_PAIR_OPERATOR(mask, mask, &&) GF_PAIR_OPERATOR(mask, mask, ||) GF_PAIR_OPERATOR(mask, mask, !=)
    friend GF_INLINE mask operator!(mask a) { return {!a.low, !a.high}; }
};

struct real {
    GF_PAIR_OF(real, float)
    GF_PAIR_OPERATORS(real)
};

struct integer {
    GF_PAIR_OF(integer, int)
    integer(float) = delete;
    GF_PAIR_OPERATORS(integer)
    GF_PAIR_ARITHMETIC(integer, &) GF_PAIR_ARITHMETIC(integer, |) GF_PAIR_ARITHMETIC(integer, ^)
    friend GF_INLINE integer operator<<(integer a, int bits) { return {a.low << bits, a.high << bits}; }
    friend GF_INLINE integer operator>>(integer a, int bits) { return {a.low >> bits, a.high >> bits}; }
};

#define GF_PAIR_FUNCTION(R, name, T) GF_INLINE R name(T a) { return {half::name(a.low), half::name(a.high)}; }
GF_PAIR_FUNCTION(real, abs, real) GF_PAIR_FUNCTION(real, sqrt, real) GF_PAIR_FUNCTION(real, floor, real)
GF_PAIR_FUNCTION(real, to_real, integer) GF_PAIR_FUNCTION(real, from_bits, integer)
GF_PAIR_FUNCTION(integer, abs, integer) GF_PAIR_FUNCTION(integer, truncate, real) GF_PAIR_FUNCTION(integer, to_bits, real)

#define GF_PAIR_CHOICES(T, Scalar) \
    GF_INLINE T min(T a, T b) { return {half::min(a.low, b.low), half::min(a.high, b.high)}; } \
    GF_INLINE T max(T a, T b) { return {half::max(a.low, b.low), half::max(a.high, b.high)}; } \
    GF_INLINE T select(mask m, T a, T b) { return {half::select(m.low, a.low, b.low), half::select(m.high, a.high, b.high)}; } \
    GF_INLINE T select(mask m, Scalar a, Scalar b) { return select(m, T(a), T(b)); }
GF_PAIR_CHOICES(real, float) GF_PAIR_CHOICES(integer, int)

GF_INLINE integer clamp(integer a, integer low, integer high) { return min(max(a, low), high); }
GF_INLINE bool any(mask m) { return half::any(m.low || m.high); }
GF_INLINE bool all(mask m) { return half::all(m.low && m.high); }
GF_INLINE int first_lane(integer a) { return half::first_lane(a.low); }
GF_INLINE integer lane_numbers() { return {half::lane_numbers(), half::lane_numbers() + half::LANES}; }

#define GF_PAIR_MEMORY(T, Scalar) \
    GF_INLINE T read(const Scalar* p, int count = LANES) { \
        if (GF_LIKELY(count >= LANES)) return {half::read(p), half::read(p + half::LANES)}; \
        return {half::read(p, count), half::read(p + half::LANES, max(count - half::LANES, 0))}; \
    } \
    GF_INLINE void write(Scalar* p, T value, int count = LANES) { \
        if (GF_LIKELY(count >= LANES)) half::write(p, value.low), half::write(p + half::LANES, value.high); \
        else half::write(p, value.low, count), half::write(p + half::LANES, value.high, max(count - half::LANES, 0)); \
    }
GF_PAIR_MEMORY(real, float) GF_PAIR_MEMORY(integer, int) GF_PAIR_MEMORY(mask, bool)

GF_INLINE real read_where(const float* p, mask wanted) {
    return {half::read_where(p, wanted.low), half::read_where(p + half::LANES, wanted.high)};
}
GF_INLINE real gather(const float* p, integer index) { return {half::gather(p, index.low), half::gather(p, index.high)}; }
GF_INLINE void scatter(float* p, integer index, real value, mask wanted) {
    half::scatter(p, index.low, value.low, wanted.low), half::scatter(p, index.high, value.high, wanted.high);
}
GF_INLINE real read_mirrored(const float* row, int n, int k) {
    return {half::read_mirrored(row, n, k), half::read_mirrored(row, n, k + half::LANES)};
}

template <int COUNT>
struct Run : half::Run<COUNT + half::LANES> {
    using half::Run<COUNT + half::LANES>::Run;
    GF_INLINE real operator[](int t) const { return read(this->samples + t); }
};

template <int COUNT>
GF_INLINE void read_taps(const float* row, int n, integer first, real (&values)[COUNT]) {
    half::real low[COUNT], high[COUNT];
    half::read_taps(row, n, first.low, low), half::read_taps(row, n, first.high, high);
    GF_UNROLL for (int t = 0; t < COUNT; ++t) values[t] = {low[t], high[t]};
}

}  // namespace gf
#endif
