/* Small dense linear algebra: Gaussian elimination, and the Kalman filter's correction. */
#include <math.h>

#include "kernels.h"

/* With partial pivoting. A model's Jacobians are sparse, so zero multipliers are skipped. */
void eliminate(double *matrix, Size size, Size width) {
    EACH(k, size) {
        double *row = matrix + k * width, *best = row;
        for (Size i = k + 1; i < size; i++) {
            if (fabs(matrix[i * width + k]) > fabs(best[k])) best = matrix + i * width;
        }
        if (!(fabs(best[k]) > 0)) {
            EACH(i, size * width) matrix[i] = NAN;
            return;
        }
        const double scale = 1 / best[k];
        const Size rest = width - k - 1;
        best[k] = row[k];
        ACROSS(j, rest) {
            const double kept = row[k + 1 + j], taken = best[k + 1 + j];
            best[k + 1 + j] = kept;
            row[k + 1 + j] = scale * taken;
        }
        for (double *below = row + width; below < matrix + size * width; below += width) {
            const double factor = below[k];
            if (factor != 0) { ACROSS(j, rest) below[k + 1 + j] -= factor * row[k + 1 + j]; }
        }
    }
    for (Size k = size - 1; k > 0; k--) {
        const double *solved = matrix + k * width + size;
        EACH(i, k) {
            double *above = matrix + i * width + size;
            const double factor = matrix[i * width + k];
            if (factor != 0) { ACROSS(j, width - size) above[j] -= factor * solved[j]; }
        }
    }
}

double largest(const double *column, Size count, Size stride) {
    double size = 0;
    EACH(i, count) {
        if (isnan(column[i * stride])) return NAN;
        if (fabs(column[i * stride]) > size) size = fabs(column[i * stride]);
    }
    return size;
}

/* K = P C' (C P C' + R)^-1, and Joseph's form (I - K C) P (I - K C)' + K R K' without a product of square matrices.
 * states, P before, C, the diagonal of R, K, P after, scratch */
ENTRY int mpc_correct(const Span *spans) {
    const Size n = spans[0].size, p = spans[3].size, width = p + n;
    REQUIRE(n >= 0 && spans[1].size == n * n && spans[2].size == p * n);
    REQUIRE(spans[4].size == n * p && spans[5].size == n * n);
    const double *prior = spans[1].at, *C = spans[2].at, *R = spans[3].at;
    double *K = spans[4].at, *P = spans[5].at;
    Span scratch = spans[6];
    TAKE(cross, p * n);
    TAKE(system, p * width);
    TAKE(left, p);
    EACH(a, p) EACH(j, n) system[a * width + p + j] = cross[a * n + j] = dot(C + a * n, prior + j * n, n);
    EACH(a, p) EACH(b, p) system[a * width + b] = dot(cross + a * n, C + b * n, n) + (a == b ? R[a] : 0);
    eliminate(system, p, width);
    EACH(i, n) {
        double *row = P + i * n;
        EACH(j, n) row[j] = prior[i * n + j];
        EACH(a, p) {
            const double gain = K[i * p + a] = system[a * width + p + i];
            if (isnan(gain)) return NO_ANSWER;
            ACROSS(j, n) row[j] -= gain * cross[a * n + j];
        }
        EACH(a, p) left[a] = dot(row, C + a * n, n) - K[i * p + a] * R[a];
        EACH(a, p) { ACROSS(j, n) row[j] -= left[a] * system[a * width + p + j]; }
    }
    EACH(i, n) EACH(j, i) P[i * n + j] = P[j * n + i] = (P[i * n + j] + P[j * n + i]) / 2;
    return DONE;
}
