// Moving SIMD vectors to and from memory: whole, in part, gathered and mirrored. Nothing is touched out of bounds.
#pragma once

namespace GF_SIMD {

#define GF_LIKELY(condition) __builtin_expect(condition, 1)
#define GF_APART static __attribute__((noinline, unused))  // compiled once, however many call it
#define GF_RARE GF_APART

// The first `count` lanes; the others read as zero and are not written.
#ifdef __AVX512F__
GF_INLINE ints read_part(const void* p, int count) {
    ints r;
    const unsigned short lanes = (1u << count) - 1;
    asm("vmovups %1, %0%{%2%}%{z%}" : "=v"(r) : "m"(*(const char(*)[4 * LANES])p), "Yk"(lanes));
    return r;
}
GF_INLINE void write_part(void* p, ints value, int count) {
    const unsigned short lanes = (1u << count) - 1;
    asm("vmovups %1, %0%{%2%}" : "+m"(*(char(*)[4 * LANES])p) : "v"(value), "Yk"(lanes));
}
#elif defined(__AVX2__)
GF_INLINE ints read_part(const void* p, int count) {
    ints r;
    asm("vmaskmovps %1, %2, %0" : "=x"(r) : "m"(*(const char(*)[4 * LANES])p), "x"(lane_numbers().v < count));
    return r;
}
GF_INLINE void write_part(void* p, ints value, int count) {
    asm("vmaskmovps %1, %2, %0" : "+m"(*(char(*)[4 * LANES])p) : "x"(value), "x"(lane_numbers().v < count));
}
#else
GF_RARE ints read_part(const void* p, int count) { ints r = {}; __builtin_memcpy(&r, p, 4 * count); return r; }
GF_RARE void write_part(void* p, ints value, int count) { __builtin_memcpy(p, &value, 4 * count); }
#endif

// These types may sit at any sample, and alias only float and int, so stores leave pointers in their registers.
typedef floats loose_floats __attribute__((aligned(4)));
typedef ints loose_ints __attribute__((aligned(4)));

GF_INLINE real read(const float* p, int count = LANES) {
    return real(GF_LIKELY(count >= LANES) ? (floats) * (const loose_floats*)p : (floats)read_part(p, count));
}
GF_INLINE integer read(const int* p, int count = LANES) {
    return integer(GF_LIKELY(count >= LANES) ? (ints) * (const loose_ints*)p : read_part(p, count));
}
GF_INLINE mask read(const bool* p, int count = LANES) {
    bytes b = {};
    if (GF_LIKELY(count >= LANES)) __builtin_memcpy(&b, p, LANES);
    else __builtin_memcpy(&b, p, count);
#if defined(__AVX2__) && !defined(__AVX512F__)
    ints wide;  // GCC would widen them one by one
    asm("vpmovzxbd %1, %0" : "=x"(wide) : "m"(b));
    return mask(wide > 0);
#else
    return mask(__builtin_convertvector(b, ints) != 0);
#endif
}
// The lanes that are not wanted read as zero, and their memory is not touched.
GF_INLINE real read_where(const float* p, mask wanted) {
    floats r = {};
#if defined(__AVX512F__)
    unsigned short lanes;
    asm("vptestmd %1, %1, %0" : "=k"(lanes) : "v"(wanted.v));
    asm("vmovups %1, %0%{%2%}%{z%}" : "=v"(r) : "m"(*(const float(*)[LANES])p), "Yk"(lanes));
#elif defined(__AVX2__)
    asm("vmaskmovps %1, %2, %0" : "=x"(r) : "m"(*(const float(*)[LANES])p), "x"(wanted.v));
#else
    GF_EACH_LANE if (wanted.v[lane]) r[lane] = p[lane];
#endif
    return real(r);
}
GF_INLINE void write(float* p, real value, int count = LANES) {
    if (GF_LIKELY(count >= LANES)) *(loose_floats*)p = value.v;
    else write_part(p, (ints)value.v, count);
}
GF_INLINE void write(int* p, integer value, int count = LANES) {
    if (GF_LIKELY(count >= LANES)) *(loose_ints*)p = value.v;
    else write_part(p, value.v, count);
}
GF_INLINE void write(bool* p, mask value, int count = LANES) {
#if defined(__AVX2__) && !defined(__AVX512F__)
    unsigned bits;
    asm("vmovmskps %1, %0" : "=r"(bits) : "x"(value.v));
    // The product puts bit n of the lower seven at the foot of byte n.
    const unsigned long long b = ((bits & 127) * 0x0002040810204081ull & 0x0101010101010101ull) | (bits & 128ull) << 49;
#else
    const bytes b = __builtin_convertvector(value.v & 1, bytes);
#endif
    if (GF_LIKELY(count >= LANES)) __builtin_memcpy(p, &b, LANES);
    else __builtin_memcpy(p, &b, count);
}

// Stops the compiler from loading `value` again for each use.
GF_INLINE real in_register(real value) {
#ifdef __AVX2__
    asm("" : "+v"(value.v));
#endif
    return value;
}

GF_INLINE real gather(const float* p, integer index) {
    floats r = {};
    GF_EACH_LANE r[lane] = p[index.v[lane]];
    return real(r);
}
GF_INLINE void scatter(float* p, integer index, real value, mask wanted) {
    GF_EACH_LANE if (wanted.v[lane]) p[index.v[lane]] = value.v[lane];
}

// Lanes that read close together share two loads and a permutation, several times cheaper than a gather.
GF_INLINE real permute(real low, real high, integer index) {
#ifndef __clang__
    return real(__builtin_shuffle(low.v, high.v, index.v));
#elif defined(__AVX512F__)
    asm("vpermt2ps %2, %1, %0" : "+v"(low.v) : "v"(index.v), "v"(high.v));
    return low;
#else
    floats a = {}, b = {};
    const ints within = index.v & (LANES - 1);
    GF_EACH_LANE { a[lane] = low.v[within[lane]]; b[lane] = high.v[within[lane]]; }
    return select(index < LANES, real(a), real(b));
#endif
}

GF_RARE floats gather_mirrored(const float* row, int n, ints index) {
    integer k = integer(index ^ (index >> 31));
    k = min(k, 2 * n - 1 - k);
    if (n >= 2 * LANES) {
        const int base = clamp(k.v[LANES / 2] - LANES, 0, n - 2 * LANES);
        k -= base;
        if (!any((k & -2 * LANES) != 0)) return permute(read(row + base), read(row + base + LANES), k).v;
    } else if (all(k >= 0)) {
        return permute(read(row, n), n > LANES ? read(row + LANES, n - LANES) : real(0.0f), k).v;
    }
    floats r = {};
    GF_EACH_LANE r[lane] = row[mirror(index[lane], n)];
    return r;
}

// row[k], row[k + 1], ... of a row of n samples that continues by reflection.
GF_INLINE real read_mirrored(const float* row, int n, int k) {
    if (GF_LIKELY(k >= 0 && k <= n - LANES)) return read(row + k);
    return real(gather_mirrored(row, n, (lane_numbers() + k).v));
}

// Copies a few `vectors` of a row that continues by reflection, and returns where its sample `first` went. Each vector
// lies on one side of the nearer end, and so is a plain or a reversed load.
GF_RARE const float* mirrored_copy(const float* row, int n, int first, float* copy, int vectors) {
    const int skipped = (first < 0 ? first : first - n) & (LANES - 1);
    for (int v = 0, k = first - skipped; v < vectors; ++v, k += LANES) {
        const int image = (k < 0 ? -k : 2 * n - k) - LANES;
        real value;
        if (k >= 0 && k <= n - LANES) value = read(row + k);
        else if (image >= 0 && image <= n - LANES) value = read(row + image), value = permute(value, value, LANES - 1 - lane_numbers());
        else value = read_mirrored(row, n, k);
        *(floats*)(copy + v * LANES) = value.v;
    }
    return copy + skipped;
}

// run[t] = read_mirrored(row, n, first + t) for t < COUNT. Near an end of the row they share one mirrored copy.
template <int COUNT>
struct Run {
    static constexpr int VECTORS = (COUNT + 3 * LANES - 3) / LANES;
    const float* samples;
    alignas(real) float copy[VECTORS * LANES];

    GF_INLINE Run(const float* row, int n, int first) : samples(row + first) {
        if (!GF_LIKELY(first >= 0 && first <= n - LANES - (COUNT - 1))) samples = mirrored_copy(row, n, first, copy, VECTORS);
    }
    GF_INLINE real operator[](int t) const { return read(samples + t); }
};

// Reads runs of samples that begin at `first` in each lane, if these are `close` to one sample further from each lane to
// the next, as they nearly always are along a smooth slope. It touches COUNT + EXTRA samples from `base` on.
struct Skewed {
    int base;
    bool close;
#ifdef __AVX512F__
    // Two loads, permuted, give each lane GROUP samples.
    static constexpr int GROUP = LANES / 4, EXTRA = 2 * LANES;
    integer place;

    GF_INLINE void aim(integer first) {
        base = first.v[LANES / 2] - LANES + GROUP / 2, place = first - base;
        close = !any(place < 0 || place > 2 * LANES - GROUP);
    }
    template <int COUNT>
    GF_INLINE void take(const float* at_base, real (&values)[COUNT]) const {
        GF_UNROLL for (int t = 0; t < COUNT; ++t) {
            const float* group = at_base + t / GROUP * GROUP;
            values[t] = permute(read(group), read(group + LANES), place + t % GROUP);
        }
    }
#else
    // Permuting is slow without AVX-512, so each lane chooses among three loads that are one sample apart.
    static constexpr int EXTRA = LANES + 1;
    bool straight;  // no lane is early or late
    integer skew;

    GF_INLINE void aim(integer first) {
        const integer moved = first - lane_numbers();
        const integer middle = spread_middle(moved);
        base = first_lane(middle) - 1, skew = moved - middle;
        close = straight = all(moved == middle);
        if (!straight) close = !any(abs(skew) > 1);
    }
    template <int COUNT>
    GF_INLINE void take(const float* at_base, real (&values)[COUNT]) const {
        GF_UNROLL for (int t = 0; t < COUNT; ++t) values[t] = read(at_base + t + 1);
        if (GF_LIKELY(straight)) return;
        GF_UNROLL for (int t = 0; t < COUNT; ++t)
            values[t] = select(skew < 0, read(at_base + t), select(skew > 0, read(at_base + t + 2), values[t]));
    }

    static GF_INLINE integer spread_middle(integer a) {
#ifdef __AVX2__
        asm("vpshufd $255, %x0, %x0\n\tvpbroadcastd %x0, %0" : "+x"(a.v));  // quicker than the compiler's permutation
        return a;
#else
        return a.v[LANES / 2 - 1];
#endif
    }
#endif
};

template <int COUNT>
GF_INLINE void permute_taps(const float* row, int n, integer first, real (&values)[COUNT]) {
    if (COUNT <= LANES - 2 && n >= 2 * LANES) {  // two loads serve every tap, at the ends of the row too
        const int wanted = first.v[LANES / 2] - LANES + COUNT / 2, base = clamp(wanted, 0, n - 2 * LANES);
        const real low = read(row + base), high = read(row + base + LANES);
        const integer k = first - base;
        if (GF_LIKELY(!any(((k | (k + (COUNT - 1))) & -2 * LANES) != 0))) {
            GF_UNROLL for (int t = 0; t < COUNT; ++t) values[t] = permute(low, high, k + t);
            return;
        }
        integer outside = 0;
        GF_UNROLL for (int t = 0; t < COUNT; ++t) {
            integer m = (first + t) ^ ((first + t) >> 31);
            m = min(m, 2 * n - 1 - m) - base;
            outside |= m;
            values[t] = permute(low, high, m);
        }
        if (GF_LIKELY(!any((outside & -2 * LANES) != 0))) return;
    }
    const int last_base = n - 2 * LANES - (COUNT - 1);
    const int base = max(0, min(first.v[LANES / 2] - LANES, last_base));
    const integer k = first - base;
    if (GF_LIKELY(last_base >= 0 && !any((k & -2 * LANES) != 0))) {
        GF_UNROLL for (int t = 0; t < COUNT; ++t)
            values[t] = permute(read(row + base + t), read(row + base + t + LANES), k);
    } else {
        GF_UNROLL for (int t = 0; t < COUNT; ++t) values[t] = real(gather_mirrored(row, n, (first + t).v));
    }
}

template <int COUNT>
GF_RARE void permute_taps_apart(const float* row, int n, ints first, real (&values)[COUNT]) {
    permute_taps(row, n, integer(first), values);
}

// values[t] = row[first + t], each lane from its own `first`, in a row that continues by reflection.
template <int COUNT>
GF_INLINE void read_taps(const float* row, int n, integer first, real (&values)[COUNT]) {
    if constexpr (LANES == 16) {
        permute_taps(row, n, first, values);
    } else {
        Skewed skewed;
        skewed.aim(first);
        if (GF_LIKELY(skewed.close)) return skewed.take(Run<COUNT + 2>(row, n, skewed.base).samples, values);
        real found[COUNT];  // so that `values` can stay in registers
        permute_taps_apart(row, n, first.v, found);
        GF_UNROLL for (int t = 0; t < COUNT; ++t) values[t] = found[t];
    }
}

}  // namespace GF_SIMD
