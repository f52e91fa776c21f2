// Arithmetic on whole registers. The including file sets VECTOR_BYTES, and its flags choose the instructions.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <limits>
#include <type_traits>

#define EXPORT extern "C" __attribute__((visibility("default")))

using Size = std::int64_t;

template <class T, int BYTES> struct Register {
    typedef T Type __attribute__((vector_size(BYTES)));
};
template <class T> using Vector = typename Register<T, VECTOR_BYTES>::Type;
template <class T> constexpr Size LANES = VECTOR_BYTES / sizeof(T);

template <class T> inline Vector<T> load(const T* from) {
    Vector<T> vector;
    std::memcpy(&vector, from, sizeof vector);
    return vector;
}

template <class T> inline void store(T* to, Vector<T> vector) { std::memcpy(to, &vector, sizeof vector); }

// Subtracting zero changes no value, so the compiler drops it. Adding zero would change -0.
template <class T> inline Vector<T> filled(T value) { return value - Vector<T>{}; }

// Where `a` is NaN, so is the result.
template <class V> inline V larger(V a, V b) { return a < b ? b : a; }
template <class V> inline V smaller(V a, V b) { return a > b ? b : a; }

// Combine all the lanes, half with half.
template <class T, int BYTES = VECTOR_BYTES, class Combine>
inline T fold(typename Register<T, BYTES>::Type vector, Combine combine) {
    if constexpr (BYTES == 2 * sizeof(T)) {
        return combine(vector[0], vector[1]);
    } else {
        typename Register<T, BYTES / 2>::Type halves[2];
        std::memcpy(halves, &vector, BYTES);
        return fold<T, BYTES / 2>(combine(halves[0], halves[1]), combine);
    }
}

template <class T> inline T sum_of(Vector<T> vector) {
    return fold<T>(vector, [](auto a, auto b) { return a + b; });
}

template <class T> inline T largest_of(Vector<T> vector) {
    return fold<T>(vector, [](auto a, auto b) { return larger(a, b); });
}

constexpr double inverse_factorial(int n) { return n ? inverse_factorial(n - 1) / n : 1.0; }

template <class T, int FIRST, int LAST> inline Vector<T> taylor_terms(Vector<T> x) {
    constexpr T coefficient = inverse_factorial(FIRST);
    if constexpr (FIRST == LAST) return filled(coefficient);
    else return taylor_terms<T, FIRST + 1, LAST>(x) * x + coefficient;
}

// exp(x) as 2ⁿ exp(x - n ln 2), for |x| < 80 or NaN.
template <class T> inline Vector<T> exponential(Vector<T> x) {
    using Bits = std::conditional_t<sizeof(T) == 4, std::uint32_t, std::uint64_t>;
    constexpr int FRACTION_BITS = std::numeric_limits<T>::digits - 1;
    constexpr int BIAS = std::numeric_limits<T>::max_exponent - 1;
    // Within ±ln 2 / 2, the next term of the series is below the rounding.
    constexpr int DEGREE = sizeof(T) == 4 ? 7 : 13;
    constexpr long double LN2 = 0.693147180559945309417232121458L;
    // Adding this rounds to a whole number, and leaves that number's biased exponent in the lowest bits.
    constexpr T ROUNDER = T(Bits(3) << (FRACTION_BITS - 1)) + BIAS;
    Vector<T> rounded = x * T(1 / LN2) + ROUNDER, n = rounded - ROUNDER;
    Vector<T> rest = x - n * T(LN2) - n * T(LN2 - T(LN2));
    return taylor_terms<T, 0, DEGREE>(rest) * Vector<T>(Vector<Bits>(rounded) << FRACTION_BITS);
}
