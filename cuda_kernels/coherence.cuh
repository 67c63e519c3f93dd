// Coherence and the principal-component filter, from the covariance of the traces in a dip-oriented window.
//
// The leading eigenvalue comes from Lanczos' tridiagonal form and Laguerre's iteration, which have no branches and,
// unlike power iteration, lose no accuracy at faults, where the two largest eigenvalues meet.
#pragma once
#include "window.cuh"

// The GPU unrolls loops over up to 49 traces, and keeps longer vectors in local memory.
#ifdef GF_HOST
#define GF_EACH_TRACE(j) for (int j = 0; j < TRACES; ++j)
#define GF_READ_TRACE(j) GF_TRACE_LOOP GF_EACH_TRACE(j)
#else
#define GF_EACH_TRACE(j) _Pragma("unroll (TRACES <= 49 ? TRACES : 1)") for (int j = 0; j < TRACES; ++j)
#define GF_READ_TRACE(j) GF_EACH_TRACE(j)
#endif

namespace gf {

constexpr float CLEARLY_BETTER = 0.5f;  // the share of the centred window's incoherence that another must remove
constexpr float NO_ENERGY = 1e-30f;  // of data scaled to about 1: below it, squares have lost their digits

// C = sum of r r' over the rows r of a window in all channels, each sample scaled by the root of its weight.
// A trace that is missing at the centre's level is left out, and then any row that is still incomplete.
// The CPU reads up to CHUNK rows at a time.
template <int TRACES, int CHUNK, bool MULTIPLIES>
struct Covariance {
    // A matrix that does not fit in the GPU's registers or the CPU's cache is applied by reading the window again.
    static constexpr bool STORED = MULTIPLIES && TRACES <= (LANES > 1 ? 81 : 13);
    static constexpr int ROWS = LANES > 1 ? (TRACES <= 81 ? CHUNK : 1) : TRACES <= 13 ? 3 : TRACES <= 25 ? 2 : 1;

    static constexpr bool KEEPS_COLUMNS = LANES > 1 && TRACES <= 81;

    const Window& window;
    const float* data;
    int channels;
    Column columns[KEEPS_COLUMNS ? TRACES : 1];
    real scale[TRACES];  // the root of a trace's weight
    real lower[STORED ? TRACES * (TRACES + 1) / 2 : 1];
    real energy, semblance;
    bool plain;  // nothing is missing, outside or weighted, so the CPU reads without checks, twice as fast

    GF_INLINE Covariance(const Window& window, const float* data, int channels)
        : window(window), data(data), channels(channels), plain(KEEPS_COLUMNS && !window.weights) {
        if constexpr (KEEPS_COLUMNS) {
            const int last_row = (2 * window.reach / ROWS + 1) * ROWS - 1 - window.reach;
            GF_READ_TRACE(j) window.aim(columns[j], j), plain &= columns[j].is_plain(last_row + 2);
        }
        while (true) {  // a missing sample shows in the sums, and the window is then read again with checks
            add_up();
            if (!plain || !any(is_nan(semblance))) break;
            plain = false;
        }
    }

    GF_INLINE void add_up() {
        real count = energy = semblance = 0.0f;
        GF_READ_TRACE(j) {
            real level = 0.0f;
            if constexpr (!KEEPS_COLUMNS) window.column(j).template linear<1>(data, 0, &level);
            else if (!plain) columns[j].template linear<1>(data, 0, &level);
            scale[j] = select(is_nan(level), real(0.0f), window.weights ? sqrt(window.trace_weight(j)) : real(1.0f));
            count += square(scale[j]);
        }
        if constexpr (STORED) {
            GF_DEVICE_UNROLL for (int n = 0; n < TRACES * (TRACES + 1) / 2; ++n) lower[n] = 0.0f;
        }
        each_chunk([&](const real (&rows)[TRACES][ROWS], const real (&stack)[ROWS], const real (&weight)[ROWS]) {
            GF_UNROLL for (int t = 0; t < ROWS; ++t) semblance += weight[t] * square(stack[t]);
            if constexpr (STORED && TRACES <= 13) {
                add_lines<0>(rows, weight);
            } else {
                GF_READ_TRACE(a) {
                    real weighted[ROWS];
                    GF_UNROLL for (int t = 0; t < ROWS; ++t) weighted[t] = weight[t] * rows[a][t];
                    if constexpr (STORED) {
                        GF_LOOP for (int b = 0; b <= a; ++b) lower[place(a, b)] += product(weighted, rows[b]);
                    } else {
                        energy += product(weighted, rows[a]);
                    }
                }
            }
        });
        if constexpr (STORED) {
            GF_EACH_TRACE(j) energy += lower[place(j, j)];
        }
        semblance /= max(count * energy, real(NO_ENERGY));
    }

    // A few lines of C at a time: enough independent sums to keep the CPU busy, and few enough for its registers, of
    // which only AVX-512 has 32.
    template <int TOP>
    GF_INLINE void add_lines(const real (&rows)[TRACES][ROWS], const real (&weight)[ROWS]) {
        constexpr int LINES = LANES == 1 || LANES == 16 ? 3 : TOP == 0 ? 4 : TOP == 4 ? 2 : 1;
        constexpr int END = TOP + LINES < TRACES ? TOP + LINES : TRACES, FIRST = TOP * (TOP + 1) / 2;
        real sums[END * (END + 1) / 2 - FIRST];
        GF_UNROLL for (int n = FIRST; n < END * (END + 1) / 2; ++n) sums[n - FIRST] = lower[n];
        GF_TRACE_LOOP for (int t = 0; t < ROWS; ++t) {
            GF_UNROLL for (int a = TOP; a < END; ++a) {
                GF_UNROLL for (int b = 0; b <= a; ++b) sums[place(a, b) - FIRST] += weight[t] * rows[a][t] * rows[b][t];
            }
        }
        GF_UNROLL for (int n = FIRST; n < END * (END + 1) / 2; ++n) lower[n] = sums[n - FIRST];
        if constexpr (END < TRACES) add_lines<END>(rows, weight);
    }

    static GF_INLINE int place(int a, int b) { return a >= b ? a * (a + 1) / 2 + b : b * (b + 1) / 2 + a; }

    static GF_INLINE real product(const real (&a)[ROWS], const real (&b)[ROWS]) {
        real sum = a[0] * b[0];
        GF_UNROLL for (int t = 1; t < ROWS; ++t) sum += a[t] * b[t];
        return sum;
    }

    // Calls visit(rows, their weighted sums over the traces, their weights) until the window is used up.
    template <class Visit>
    GF_INLINE void each_chunk(Visit visit) const {
        GF_LOOP for (int channel = 0; channel < channels; ++channel) {
            GF_LOOP for (int row = -window.reach; row <= window.reach; row += ROWS) {
                Window window = this->window;
                window.forget();
                real rows[TRACES][ROWS], stack[ROWS], weight[ROWS];
                GF_UNROLL for (int t = 0; t < ROWS; ++t) stack[t] = 0.0f;
                const float* field = window.at.component(data, channel);
                GF_UNROLL for (int t = 0; t < ROWS; ++t) weight[t] = window.row_weight(row + t);
                if (!KEEPS_COLUMNS || !plain) {
                    read_with_checks(window, field, row, rows, stack);
                } else if constexpr (KEEPS_COLUMNS) {
                    GF_READ_TRACE(j) {
                        columns[j].template cubic<ROWS, false>(field, row, rows[j]);
                        GF_UNROLL for (int t = 0; t < ROWS; ++t) stack[t] += rows[j][t];
                    }
                }
                visit(rows, stack, weight);
            }
        }
    }

    GF_INLINE void read_with_checks(const Window& window, const float* field, int row, real (&rows)[TRACES][ROWS],
                                    real (&stack)[ROWS]) const {
        GF_READ_TRACE(j) {
            real values[ROWS];
            if constexpr (KEEPS_COLUMNS) columns[j].template cubic<ROWS>(field, row, values);
            else window.column(j).template cubic<ROWS>(field, row, values);
            GF_UNROLL for (int t = 0; t < ROWS; ++t) {
                rows[j][t] = select(scale[j] > 0.0f, scale[j] * values[t], real(0.0f));
                stack[t] += scale[j] * rows[j][t];
            }
        }
        real all_rows = 0.0f;
        GF_UNROLL for (int t = 0; t < ROWS; ++t) all_rows += stack[t];
        if (!any(is_nan(all_rows))) return;
        GF_READ_TRACE(j) {
            GF_UNROLL for (int t = 0; t < ROWS; ++t) rows[j][t] = select(is_nan(stack[t]), real(0.0f), rows[j][t]);
        }
        GF_UNROLL for (int t = 0; t < ROWS; ++t) stack[t] = select(is_nan(stack[t]), real(0.0f), stack[t]);
    }

    // The sum of the squares of the eigenvalues of `factor` C, or infinity where that is not known.
    GF_INLINE real squared_norm(real factor) const {
        if constexpr (STORED && TRACES <= 13) {
            real on = 0.0f, off = 0.0f;
            GF_UNROLL for (int a = 0; a < TRACES; ++a) {
                real row = 0.0f;
                GF_UNROLL for (int b = 0; b < a; ++b) row += square(factor * lower[place(a, b)]);
                on += square(factor * lower[place(a, a)]), off += row;
            }
            return on + 2.0f * off;
        } else {
            return HUGE_REAL;
        }
    }

    // sum += factor C x
    GF_INLINE void multiply(real factor, const real (&x)[TRACES], real (&sum)[TRACES]) const {
        if constexpr (STORED && TRACES <= 13) {
            GF_UNROLL for (int a = 0; a < TRACES; ++a) {
                real row = 0.0f;
                GF_UNROLL for (int b = 0; b < TRACES; ++b) row += lower[place(a, b)] * x[b];
                sum[a] += factor * row;
            }
        } else if constexpr (STORED) {
            GF_READ_TRACE(a) {
                const real scaled = factor * x[a];
                real row = lower[place(a, a)] * x[a];
                for (int b = 0; b < a; ++b) row += lower[place(a, b)] * x[b], sum[b] += lower[place(a, b)] * scaled;
                sum[a] += factor * row;
            }
        } else {
            each_chunk([&](const real (&rows)[TRACES][ROWS], const real (&)[ROWS], const real (&weight)[ROWS]) {
                GF_UNROLL for (int t = 0; t < ROWS; ++t) {
                    real along = 0.0f;
                    GF_EACH_TRACE(j) along += rows[j][t] * x[j];
                    along *= factor * weight[t];
                    GF_EACH_TRACE(j) sum[j] += along * rows[j][t];
                }
            });
        }
    }
};

// Q' C Q / trace(C) in Lanczos' basis Q: a tridiagonal matrix with C's leading eigenvalue.
template <int TRACES>
struct Tridiagonal {
    static constexpr int SIZE = TRACES <= 12 ? TRACES : TRACES <= 25 ? 12 : 16;
    static constexpr float FLOOR = TRACES <= 13 ? 2e-6f : 1e-9f;  // of the residual: many traces have close eigenvalues
    real diagonal[SIZE], beside[SIZE];  // beside[n] joins n and n + 1
    real lead;                          // the least by which the eigenvalue exceeds the next, as the first step shows

    // Builds the matrix, and calls visit(r, 1 / |r|) with each vector of the basis in turn; the basis is not kept.
    // Where the start is good, a few steps bring the eigenvector's error under `tolerance`, and the eigenvalue's under
    // its square. Other lanes stop before rounding would bring the eigenvalue back a second time.
    template <class Matrix, class Visit>
    GF_INLINE void build(const Matrix& covariance, float tolerance, Visit visit) {
        const real unit = select(covariance.energy > NO_ENERGY, 1.0f / covariance.energy, real(0.0f));
        real r[TRACES], next[TRACES];
        GF_EACH_TRACE(j) {  // near the usual answer, and irregular so that no symmetric pattern is orthogonal to it
            r[j] = covariance.scale[j] * (1.0f + ((unsigned)(j * j) * 40503u & 0xffff) * (1.0f / 0xffff));
            next[j] = 0.0f;
        }
        GF_UNROLL for (int n = 0; n < SIZE; ++n) diagonal[n] = beside[n] = 0.0f;
        real squared = dot(r, r), largest = 0.0f, residual = 1.0f;
        mask open = squared > 0.0f;
        const real norm = covariance.squared_norm(unit);
        lead = 0.0f;
        GF_LOOP for (int step = 0; step < SIZE; ++step) {
            real along = 0.0f, rest = 0.0f;
            if (any(open)) {
                // r is multiplied before it is normalised, so that the product need not wait for a root and a division.
                const real inverse = select(open, rsqrt(squared), real(0.0f));
                visit(r, inverse);
                covariance.multiply(unit, r, next);
                along = dot(r, next) * square(inverse);
                GF_EACH_TRACE(j) {
                    const real q = r[j] * inverse;
                    r[j] = next[j] * inverse - along * q, next[j] = q;
                }
                squared = dot(r, r), rest = sqrt(squared);
                GF_EACH_TRACE(j) next[j] *= -squared;
                if (step == 0) lead = max(along - min(1.0f - along, sqrt(max(norm - square(along), real(0.0f)))), real(0.0f));
                largest = max(largest, along), residual *= ratio_or_zero(rest, largest);
                const real enough = FLOOR + 1e-5f * max(2.0f * largest - 1.0f, real(0.0f)) + tolerance * lead;
                open = rest > 1e-7f && residual > enough;
            }
            rest = select(open, rest, real(0.0f));
            if constexpr (LANES > 1) diagonal[step] = along, beside[step] = rest;
            else shift_in(diagonal, along), shift_in(beside, rest);
        }
        beside[SIZE - 1] = 0.0f;
    }

    static GF_INLINE real dot(const real (&a)[TRACES], const real (&b)[TRACES]) {
        real sums[3] = {0.0f, 0.0f, 0.0f};  // three short chains are quicker than a long one
        GF_EACH_TRACE(j) sums[TRACES <= 13 ? j % 3 : 0] += a[j] * b[j];
        return sums[0] + sums[1] + sums[2];
    }

    // Appends a value and drops the first, since a GPU's registers cannot be indexed by a variable.
    static GF_INLINE void shift_in(real (&values)[SIZE], real value) {
        GF_UNROLL for (int n = 1; n < SIZE; ++n) values[n - 1] = values[n];
        values[SIZE - 1] = value;
    }

    // Laguerre's iteration on the characteristic polynomial descends to it from any upper bound.
    GF_INLINE real largest_eigenvalue() const {
        real x = diagonal[0] + beside[0];
        GF_UNROLL for (int n = 1; n < SIZE; ++n) x = max(x, beside[n - 1] + diagonal[n] + beside[n]);
        real squares = 0.0f;
        GF_UNROLL for (int n = 0; n < SIZE; ++n) squares += square(diagonal[n]) + 2.0f * square(beside[n]);
        x = min(min(x, sqrt(squares)), real(1.0f));
        const real unit = ratio_or_zero(1.0f, x);  // keeps the polynomial from underflowing
        mask moving = x > 0.0f;
        GF_LOOP for (int iteration = 0; iteration < 30 && any(moving); ++iteration) {
            real p = (x - diagonal[0]) * unit, slope = 1.0f, bend = 0.0f;  // p, p' and p''/2
            real last_p = 1.0f, last_slope = 0.0f, last_bend = 0.0f;
            GF_UNROLL for (int n = 1; n < SIZE; ++n) {
                const real a = (x - diagonal[n]) * unit, b = square(beside[n - 1] * unit);
                const real new_p = a * p - b * last_p, new_slope = a * slope + (p - b * last_slope);
                const real new_bend = a * bend + (slope - b * last_bend);
                last_p = p, last_slope = slope, last_bend = bend;
                p = new_p, slope = new_slope, bend = new_bend;
            }
            const real inverse = 1.0f / slope, newton = p * inverse;
            const real spread = (SIZE - 1.0f) * (SIZE - 1.0f - 2.0f * SIZE * newton * bend * inverse);
            const real step = (float)SIZE * newton / ((1.0f + sqrt(max(spread, real(0.0f)))) * unit);
            moving = moving && p > 0.0f && slope > 0.0f;
            x = select(moving, x - step, x);
            moving = moving && step > 2e-5f + 3e-2f * lead;  // the error left goes as the step's cube
        }
        return x;
    }

    // By inverse iteration.
    GF_INLINE void leading_eigenvector(real (&y)[SIZE]) const {
        const real shift = largest_eigenvalue() + 1e-5f;
        real inverse[SIZE];  // of the pivots of shift - T, which is positive definite
        GF_UNROLL for (int n = 0; n < SIZE; ++n) {
            real pivot = shift - diagonal[n];
            if (n > 0) pivot -= square(beside[n - 1]) * inverse[n - 1];
            inverse[n] = 1.0f / max(pivot, real(1e-7f)), y[n] = n ? 0.0f : 1.0f;
        }
        GF_LOOP for (int iteration = 0; iteration < 3; ++iteration) {
            GF_UNROLL for (int n = 1; n < SIZE; ++n) y[n] += beside[n - 1] * inverse[n - 1] * y[n - 1];
            y[SIZE - 1] *= inverse[SIZE - 1];
            GF_UNROLL for (int n = SIZE - 2; n >= 0; --n) y[n] = (y[n] + beside[n] * y[n + 1]) * inverse[n];
            real length = 0.0f;
            GF_UNROLL for (int n = 0; n < SIZE; ++n) length += square(y[n]);
            length = rsqrt(length);
            GF_UNROLL for (int n = 0; n < SIZE; ++n) y[n] *= length;
        }
    }

    // C's leading eigenvector, of any length. The first round finds it in the basis, and the second adds the basis up.
    template <class Matrix>
    GF_INLINE void leading_eigenvector_of(const Matrix& covariance, real (&vector)[TRACES]) {
        real y[SIZE];
        GF_UNROLL for (int n = 0; n < SIZE; ++n) y[n] = 0.0f;
        GF_EACH_TRACE(j) vector[j] = 0.0f;
        GF_LOOP for (int round = 0; round < 2; ++round) {
            build(covariance, 0.0f, [&](const real (&r)[TRACES], real inverse) {
                GF_EACH_TRACE(j) vector[j] += y[0] * inverse * r[j];
                shift_in(y, 0.0f);
            });
            if (round == 0) leading_eigenvector(y);
        }
    }
};

// `data` is (channels, *grid). Gives the energy ratio if EIGEN, else the semblance; and trace(C) unless `energy`
// is null. A window with no energy, or a missing centre, has coherence 1.
template <int TRACES, int CHUNK, bool EIGEN>
GF_KERNEL void window_coherence(const Site& at, const float* data, const float* slopes_i, const float* slopes_j,
                                const int* offsets, const float* weights, int traces, int reach,
                                int channels, float* coherence, float* energy) {
    const Window window(at, slopes_i, slopes_j, offsets, weights, traces, reach);
    const Covariance<TRACES, CHUNK, EIGEN> covariance(window, data, channels);
    real ratio = covariance.semblance;
    if constexpr (EIGEN) {
        Tridiagonal<TRACES> reduced;
        reduced.build(covariance, 1e-2f, [](const real (&)[TRACES], real) {});
        ratio = max(ratio, reduced.largest_eigenvalue());
    }
    const mask live = !is_nan(at.load(data));
    at.store(coherence, select(live && covariance.energy > NO_ENERGY, min(ratio, real(1.0f)), real(1.0f)));
    if (energy) at.store(energy, select(live, covariance.energy, real(0.0f)));
}

GF_INLINE int largest_lane(integer value) {
#ifdef GF_VECTORS
    int largest = value.v[0];
    GF_EACH_LANE largest = max(largest, value.v[lane]);
    return largest;
#else
    return value;
#endif
}

// The first channel of `data` at the site, as the leading eigenvector of a window predicts it. The window is the most
// coherent of the first `candidates` that hold the site's trace, if it is clearly better than the centred one.
// The result fades into the input as its coherence falls from `trusted` to `doubted`.
template <int TRACES, int CHUNK>
GF_KERNEL void principal_component(const Site& at, const float* data, const float* slopes_i, const float* slopes_j,
                                   const int* offsets, const float* weights, int traces, int reach,
                                   int channels, const float* coherence, int candidates,
                                   float doubted, float trusted, float* out) {
    const Window centred(at, slopes_i, slopes_j, offsets, weights, traces, reach);
    const real own_coherence = at.load(coherence);
    real best = own_coherence + CLEARLY_BETTER * (1.0f - own_coherence);
    integer choice = 0;
    for (int trace = 1; trace < candidates; ++trace) {
        const real rival = centred.nearest(coherence, trace);
        const mask better = rival > best + 1e-5f && centred.trace_weight(trace) >= 0.5f
                            && !is_nan(centred.nearest(data, trace));
        best = select(better, rival, best), choice = select(better, integer(trace), choice);
    }
    best = select(choice == 0, own_coherence, best);

    // Lanes that chose the same window are served together. A GPU thread goes round once.
    const real input = at.load(data);
    real result = input;
    choice = select(at.active() && !is_nan(input), choice, integer(-1));
    for (int chosen = largest_lane(choice); chosen >= 0; chosen = largest_lane(choice)) {
        Window window = centred;
        window.forget();
        window.centre_i = offsets[3 * chosen], window.centre_j = offsets[3 * chosen + 1];
        if (slopes_i) window.slope_i = usable_slope(centred.nearest(slopes_i, chosen));
        if (slopes_j) window.slope_j = usable_slope(centred.nearest(slopes_j, chosen));
        const Covariance<TRACES, CHUNK, true> covariance(window, data, channels);
        real vector[TRACES], own = 0.0f, along = 0.0f, length = 0.0f;
        Tridiagonal<TRACES>().leading_eigenvector_of(covariance, vector);
        window.forget();
        GF_READ_TRACE(j) {
            real level;
            window.column(j).template cubic<1>(data, 0, &level);
            along += select(covariance.scale[j] > 0.0f, vector[j] * covariance.scale[j] * level, real(0.0f));
            length += square(vector[j]);
            const int* from_centre = window.offsets + 3 * j;
            if (from_centre[0] == -window.centre_i && from_centre[1] == -window.centre_j) own = vector[j];
        }
        const real predicted = ratio_or_zero(own * along, length * sqrt(centred.trace_weight(chosen)));
        result = select(choice == chosen && covariance.energy > NO_ENERGY, predicted, result);
        choice = select(choice == chosen, integer(-1), choice);
    }
    at.store(out, input + clamp((best - doubted) / (trusted - doubted), 0.0f, 1.0f) * (result - input));
}

}  // namespace gf
