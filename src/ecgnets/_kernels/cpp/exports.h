// What Python calls through ctypes. The callers own all the memory, and check its shapes.
#include "least_squares.h"
#include "mixture.h"

// Raise this, here and in __init__.py, with any change of arguments: a checkout may hold an old build.
EXPORT Size interface_version() { return 2; }
EXPORT Size vector_bytes() { return VECTOR_BYTES; }

#define MIXTURE(T, DTYPE)                                                                                       \
    EXPORT void mixture_forward_##DTYPE(T* x, T* origin, T* coefficients, T* readout, T* activations,           \
                                        T* outputs, T* totals, T* scratch, Size n_rows, Size n_features,        \
                                        Size n_units, Size n_outputs, Size n_sums, Size keep, Size threads,     \
                                        double limit, double floor) {                                           \
        mixture_forward<T>(x, origin, coefficients, readout, activations, outputs, totals, scratch, n_rows,     \
                           n_features, n_units, n_outputs, n_sums, keep, threads, limit, floor);                \
    }                                                                                                           \
    EXPORT void mixture_backward_##DTYPE(T* x, T* origin, T* readout, T* activations, T* outputs, T* totals,    \
                                         T* upstream, T* gradients, T* scratch, Size n_rows, Size n_features,   \
                                         Size n_units, Size n_outputs, Size n_parts, Size threads,              \
                                         double limit) {                                                        \
        mixture_backward<T>(x, origin, readout, activations, outputs, totals, upstream, gradients, scratch,     \
                            n_rows, n_features, n_units, n_outputs, n_parts, threads, limit);                   \
    }
MIXTURE(float, float32)
MIXTURE(double, float64)

EXPORT void damped_steps(double* curvatures, double* gradients, double* dampings, double* steps, double* predicted,
                         double* scratch, Size n_problems, Size size) {
    for (Size i = 0; i < n_problems; ++i) {
        double *gradient = gradients + i * size, *step = steps + i * size;
        damped_solve(curvatures + i * size * size, size, gradient, dampings[i], size, scratch, step);
        predicted[i] = 0;
        for (Size k = 0; k < size; ++k) predicted[i] += step[k] * (dampings[i] * step[k] - gradient[k]) / 2;
    }
}

EXPORT void tanh_linearise(double* tables, double* values, double* products, double* scratch, Size n_problems,
                           Size n_inputs, Size n_units, Size n_samples) {
    TanhNetwork network{n_inputs, n_units, n_samples};
    Size size = network.n_values();
    for (Size i = 0; i < n_problems; ++i)
        network.linearise(tables + i * (n_inputs + 1) * n_samples, values + i * size, scratch,
                          products + i * (size + 1) * (size + 1));
}

EXPORT void tanh_settle(double* tables, double* values, double* squares, double* scratch, Size n_problems,
                        Size n_inputs, Size n_units, Size n_samples, double decay) {
    TanhNetwork network{n_inputs, n_units, n_samples};
    for (Size i = 0; i < n_problems; ++i)
        squares[i] = network.settle(tables + i * (n_inputs + 1) * n_samples, values + i * network.n_values(), decay,
                                    scratch);
}
