// The generic CPU launcher. Python cuts a job into items, and threads take ranges of them in turn.
#pragma once
#include "host/team.h"
#include "site.cuh"

#ifdef _WIN32
#define GF_EXPORT extern "C" __declspec(dllexport)
#else
#define GF_EXPORT extern "C" __attribute__((visibility("default")))
#endif

namespace gf {

// A thread's share of the work, and memory of its own, aligned to 64 bytes and not cleared.
struct Items {
    offset begin, end;
    float* scratch;
};

// Denormal numbers count as zero while this lives, as they do on the GPU. They cost some processors 100 cycles each.
struct FlushToZero {
#if defined(__x86_64__)
    unsigned saved = __builtin_ia32_stmxcsr();
    FlushToZero() { __builtin_ia32_ldmxcsr(saved | 0x8040); }
    ~FlushToZero() { __builtin_ia32_ldmxcsr(saved); }
#elif defined(__aarch64__)
    unsigned long long saved;
    FlushToZero() { asm volatile("mrs %0, fpcr" : "=r"(saved)); asm volatile("msr fpcr, %0" : : "r"(saved | 1 << 24) : "memory"); }
    ~FlushToZero() { asm volatile("msr fpcr, %0" : : "r"(saved) : "memory"); }
#endif
};

// Any address will do: a prefetch cannot fault.
GF_INLINE void prefetch(const float* p) { __builtin_prefetch(p); }

// Calls body(Items) on `turns` ranges that cover `count` items. Each thread has `stride` floats of `scratch`.
template <class Body>
GF_INLINE void for_each_range(Team* team, offset count, int turns, float* scratch, offset stride, Body body) {
    Team alone = {};
    (team ? team : &alone)->share(turns, [&](int turn, int thread) {
        const FlushToZero flush;
        body(Items{count * turn / turns, count * (turn + 1) / turns, scratch + thread * stride});
    });
}

// An item is up to `span` samples of one row. Items run through all planes of `band` rows, and then on to the next band.
template <class Body>
GF_INLINE void for_each_site(const Items& items, int ni, int nj, int nk, int span, int band, Body body) {
    const int pieces = (nk + span - 1) / span;
    const offset rows = items.begin / pieces;
    int piece = items.begin % pieces, row = rows % band, i = rows / band % ni, j0 = rows / band / ni * band;
    for (offset item = items.begin; item < items.end; ++item) {
        const int first = piece * span, end = j0 + row < nj ? first + min(span, nk - first) : first;
        for (int k = first; k < end; k += LANES) body(Site{i, j0 + row, k, ni, nj, nk});
        if (++piece < pieces) continue;
        piece = 0;
        if (++row < band) continue;
        row = 0;
        if (++i == ni) i = 0, j0 += band;
    }
}

}  // namespace gf
