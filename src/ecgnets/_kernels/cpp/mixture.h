// A normalised Gaussian layer and its read-out, for nn/fused.py, which gives the shapes.
#pragma once

#include <omp.h>

#include "products.h"

// A block's terms and shares stay in the first-level cache.
constexpr Size BLOCK_ROWS = 8 * TILE_ROWS;

// Write [u², u, 1] for each row, where u is x less the origin, within ±limit.
template <class T>
void expand(const T* x, const T* origin, T limit, Size n_rows, Size n_features, T* __restrict terms) {
    for (Size row = 0; row < n_rows; ++row, x += n_features, terms += 2 * n_features + 1) {
        if (n_features >= LANES<T>) {
            for (Size next = 0; next < n_features; next += LANES<T>) {
                Size k = std::min(next, n_features - LANES<T>);  // the last vector overlaps the one before
                Vector<T> u = smaller(larger(load(x + k) - load(origin + k), filled(-limit)), filled(limit));
                store(terms + k, u * u);
                store(terms + n_features + k, u);
            }
        } else {
            for (Size k = 0; k < n_features; ++k) {
                T u = smaller(larger(x[k] - origin[k], -limit), limit);
                terms[k] = u * u;
                terms[n_features + k] = u;
            }
        }
        terms[2 * n_features] = 1;
    }
}

// Turn each row's exponents into a softmax's numerators, none below exp(floor).
template <class T> void activate(T* exponents, Size n_rows, Size n_units, T floor) {
    T highest[BLOCK_ROWS];
    for (Size row = 0; row < n_rows; ++row) {
        Vector<T> most = load(exponents + row * n_units);
        for (Size unit = LANES<T>; unit < n_units; unit += LANES<T>)
            most = larger(most, load(exponents + row * n_units + unit));
        highest[row] = largest_of<T>(most);
    }
    for (Size row = 0; row < n_rows; ++row)
        for (T* at = exponents + row * n_units; at < exponents + (row + 1) * n_units; at += LANES<T>)
            store(at, exponential<T>(larger(load(at) - highest[row], filled(floor))));
}

template <class T>
void mixture_forward(const T* x, const T* origin, const T* coefficients, const T* readout, T* activations,
                     T* outputs, T* totals, T* scratch, Size n_rows, Size n_features, Size n_units,
                     Size n_outputs, Size n_sums, Size keep, Size threads, T limit, T floor) {
    Size n_terms = 2 * n_features + 1;
#pragma omp parallel for schedule(static) num_threads(threads)
    for (Size first = 0; first < n_rows; first += BLOCK_ROWS) {
        Size rows = std::min(BLOCK_ROWS, n_rows - first), thread = omp_get_thread_num();
        T* sums = scratch + thread * BLOCK_ROWS * (n_sums + n_terms);
        T* terms = sums + BLOCK_ROWS * n_sums;
        T* block = activations + (keep ? first : thread * BLOCK_ROWS) * n_units;
        expand(x + first * n_features, origin, limit, rows, n_features, terms);
        multiply<false>({terms, n_terms, 1}, coefficients, block, rows, n_terms, n_units);
        activate(block, rows, n_units, floor);
        multiply<false>({block, n_units, 1}, readout, sums, rows, n_units, n_sums);
        for (Size row = first; row < first + rows; ++row, sums += n_sums) {
            totals[row] = sums[n_outputs];
            for (Size k = 0; k < n_outputs; ++k) outputs[row * n_outputs + k] = sums[k] / sums[n_outputs];
        }
    }
}

// Each part of the rows adds to its own gradients, so that the number of threads changes no digit.
template <class T>
void mixture_backward(const T* x, const T* origin, const T* readout, const T* activations, const T* outputs,
                      const T* totals, const T* upstream, T* gradients, T* scratch, Size n_rows,
                      Size n_features, Size n_units, Size n_outputs, Size n_parts, Size threads, T limit) {
    Size n_terms = 2 * n_features + 1, n_sums = n_outputs + 1;
#pragma omp parallel for schedule(static) num_threads(threads)
    for (Size part = 0; part < n_parts; ++part) {
        T* by_exponent = scratch + omp_get_thread_num() * BLOCK_ROWS * (n_units + n_terms + n_sums);
        T *terms = by_exponent + BLOCK_ROWS * n_units, *by_sum = terms + BLOCK_ROWS * n_terms;
        T* by_coefficient = gradients + part * (n_terms + n_outputs) * n_units;
        T* by_readout = by_coefficient + n_terms * n_units;
        Size stop = n_rows * (part + 1) / n_parts;
        for (Size first = n_rows * part / n_parts; first < stop; first += BLOCK_ROWS) {
            Size rows = std::min(BLOCK_ROWS, stop - first);
            const T* block = activations + first * n_units;
            // An exponent's gradient is its share times (its read-out − the output) · upstream.
            for (Size row = 0; row < rows; ++row) {
                T by_total = 0, scale = 1 / totals[first + row];
                for (Size k = 0, at = (first + row) * n_outputs; k < n_outputs; ++k, ++at) {
                    by_sum[row * n_sums + k] = upstream[at] * scale;
                    by_total -= upstream[at] * scale * outputs[at];
                }
                by_sum[row * n_sums + n_outputs] = by_total;
            }
            multiply<false>({by_sum, n_sums, 1}, readout, by_exponent, rows, n_sums, n_units);
            for (Size at = 0; at < rows * n_units; at += LANES<T>)
                store(by_exponent + at, load(by_exponent + at) * load(block + at));
            expand(x + first * n_features, origin, limit, rows, n_features, terms);
            multiply<true>({terms, 1, n_terms}, by_exponent, by_coefficient, n_terms, rows, n_units);
            multiply<true>({by_sum, 1, n_sums}, block, by_readout, n_outputs, rows, n_units);
        }
    }
}
