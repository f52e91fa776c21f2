// Many small least-squares problems, one after the other, so that none's rounding depends on the rest.
#pragma once

#include "products.h"

// Solve (curvature + damping I) step = -gradient by Cholesky's method. `factor` is (size, size) scratch.
// Where that fails, the step is zero.
inline void damped_solve(const double* curvature, Size stride, const double* gradient, double damping, Size size,
                         double* factor, double* __restrict step) {
    for (Size i = 0; i < size; ++i) {
        std::copy_n(curvature + i * stride, size, factor + i * size);
        factor[i * size + i] += damping;
        step[i] = -gradient[i];
    }
    bool solved = true;
    // The form without square roots: row k ends as D[k] times row k of Lᵀ.
    for (Size k = 0; k < size; ++k) {
        const double* __restrict pivot = factor + k * size;
        solved &= pivot[k] > 0;
        double inverse = 1 / pivot[k];
        for (Size i = k + 1; i < size; ++i) {
            double share = pivot[i] * inverse, *__restrict row = factor + i * size;
            // Whole vectors from the right edge. What they spoil left of the diagonal is never read.
            Size j = size;
            for (; j > i && j >= LANES<double>; j -= LANES<double>)
                store(row + j - LANES<double>, load(row + j - LANES<double>) - share * load(pivot + j - LANES<double>));
            for (; j > i; --j) row[j - 1] -= share * pivot[j - 1];
            step[i] -= share * step[k];
        }
    }
    for (Size k = size - 1; k >= 0; --k) {
        step[k] /= factor[k * size + k];
        solved &= std::isfinite(step[k]);
        for (Size i = 0; i < k; ++i) step[i] -= factor[i * size + k] * step[k];
    }
    if (!solved) std::fill_n(step, size, 0.0);
}

// A network with one layer of tanh units and one output. `table` holds the inputs, ones and the target, a row
// of `n_samples` each. Its values are the hidden weights unit by unit, then the read-out's weights and bias.
struct TanhNetwork {
    Size n_inputs, n_units, n_samples;  // the inputs include the ones

    Size n_hidden_weights() const { return n_units * n_inputs; }
    Size n_values() const { return n_hidden_weights() + n_units + 1; }

    // Write the units' outputs, and below them the table's ones and target.
    void layer(const double* table, const double* values, double* out) const {
        // Beyond this, tanh rounds to ±1.
        constexpr double SATURATED = 20;
        multiply<false>({values, n_inputs, 1}, table, out, n_units, n_inputs, n_samples);
        for (double* at = out; at < out + n_units * n_samples; at += LANES<double>) {
            Vector<double> sums = smaller(larger(load(at), filled(-SATURATED)), filled(SATURATED));
            store(at, 2 / (1 + exponential<double>(-2 * sums)) - 1);
        }
        std::copy_n(table + (n_inputs - 1) * n_samples, 2 * n_samples, out + n_units * n_samples);
    }

    // Replace the target, the layer's last row, by the errors.
    void errors(double* layer, const double* readout) const {
        double* target = layer + (n_units + 1) * n_samples;
        for (Size t = 0; t < n_samples; t += LANES<double>) {
            Vector<double> error = -load(target + t);
            for (Size unit = 0; unit <= n_units; ++unit) error += readout[unit] * load(layer + unit * n_samples + t);
            store(target + t, error);
        }
    }

    // Write [J r]ᵀ[J r]. `system` is (values + 1, samples) scratch.
    void linearise(const double* table, const double* values, double* system, double* products) const {
        double* hidden = system + n_hidden_weights() * n_samples;
        const double* readout = values + n_hidden_weights();
        layer(table, values, hidden);
        errors(hidden, readout);
        for (Size unit = 0; unit < n_units; ++unit) {
            for (Size t = 0; t < n_samples; t += LANES<double>) {
                Vector<double> output = load(hidden + unit * n_samples + t);
                Vector<double> slope = (1 - output * output) * readout[unit];
                for (Size k = 0; k < n_inputs; ++k)
                    store(system + (unit * n_inputs + k) * n_samples + t, slope * load(table + k * n_samples + t));
            }
        }
        gram(system, n_values() + 1, n_samples, products);
    }

    // Solve for the read-out in place, and return the sum of the squared errors.
    // `scratch` is (units + 2, samples + 2 (units + 2)).
    double settle(const double* table, double* values, double decay, double* scratch) const {
        Size height = n_units + 2, size = n_units + 1;
        double *products = scratch + height * n_samples, *factor = products + height * height;
        double *readout = values + n_hidden_weights(), *gradient = products + size * height, squares;
        layer(table, values, scratch);
        gram(scratch, height, n_samples, products);
        for (Size k = 0; k < size; ++k) gradient[k] = -gradient[k];
        damped_solve(products, height, gradient, decay, size, factor, readout);
        errors(scratch, readout);
        gram(scratch + size * n_samples, 1, n_samples, &squares);
        return squares;
    }
};
