// Products of small matrices that are already in the cache, where BLAS spends its time on packing them.
#pragma once

#include "vectors.h"

// The sums of a tile stay in registers, of which AVX-512 has 32 and AVX2 16.
constexpr int TILE_ROWS = 6, TILE_VECTORS = VECTOR_BYTES / 16;

// A call for each tile would cost a tenth of its time.
#define INLINE inline __attribute__((always_inline))

// The left factor of a product. Swapping the strides transposes it.
template <class T> struct Strided {
    const T* data;
    Size row_stride, column_stride;
};

template <bool ADD, int ROWS, int VECTORS, class T>
INLINE void multiply_tile(Strided<T> left, const T* right, T* out, Size depth, Size width) {
    Vector<T> sums[ROWS][VECTORS] = {};
    for (Size k = 0; k < depth; ++k) {
#pragma GCC unroll 8
        for (int i = 0; i < ROWS; ++i) {
            T factor = left.data[i * left.row_stride + k * left.column_stride];
#pragma GCC unroll 8
            for (int j = 0; j < VECTORS; ++j) sums[i][j] += factor * load(right + k * width + j * LANES<T>);
        }
    }
#pragma GCC unroll 8
    for (int i = 0; i < ROWS; ++i) {
#pragma GCC unroll 8
        for (int j = 0; j < VECTORS; ++j) {
            T* to = out + i * width + j * LANES<T>;
            store(to, ADD ? load(to) + sums[i][j] : sums[i][j]);
        }
    }
}

template <bool ADD, int ROWS, int VECTORS = TILE_VECTORS, class T>
INLINE void multiply_rows(Strided<T> left, const T* right, T* out, Size depth, Size width, Size column = 0) {
    for (; column + VECTORS * LANES<T> <= width; column += VECTORS * LANES<T>)
        multiply_tile<ADD, ROWS, VECTORS>(left, right + column, out + column, depth, width);
    if constexpr (VECTORS > 1) multiply_rows<ADD, ROWS, VECTORS - 1>(left, right, out, depth, width, column);
}

// Write, or with ADD add, (height, depth) times (depth, width) to `out`. The width is of whole vectors.
template <bool ADD, int ROWS = TILE_ROWS, class T>
void multiply(Strided<T> left, const T* right, T* out, Size height, Size depth, Size width) {
    for (; height >= ROWS; height -= ROWS, left.data += ROWS * left.row_stride, out += ROWS * width)
        multiply_rows<ADD, ROWS>(left, right, out, depth, width);
    if constexpr (ROWS > 1) multiply<ADD, ROWS - 1>(left, right, out, height, depth, width);
}

// Write the (height, height) products of the rows with each other. Their width is of whole vectors.
inline void gram(const double* rows, Size height, Size width, double* out) {
    constexpr int SIDE = 3;
    for (Size top = 0; top < height; top += SIDE) {
        for (Size left = 0; left <= top; left += SIDE) {
            // A tile that overhangs the edge repeats the last row.
            Size down[SIDE], across[SIDE];
            for (int i = 0; i < SIDE; ++i) {
                down[i] = std::min(top + i, height - 1);
                across[i] = std::min(left + i, height - 1);
            }
            Vector<double> sums[SIDE][SIDE] = {};
            for (Size k = 0; k < width; k += LANES<double>)
                for (int i = 0; i < SIDE; ++i)
                    for (int j = 0; j < SIDE; ++j)
                        sums[i][j] += load(rows + down[i] * width + k) * load(rows + across[j] * width + k);
#pragma GCC unroll 4
            for (int i = 0; i < SIDE; ++i)
#pragma GCC unroll 4
                for (int j = 0; j < SIDE; ++j)
                    out[down[i] * height + across[j]] = out[across[j] * height + down[i]] = sum_of<double>(sums[i][j]);
        }
    }
}
