/* The inner loops of nonlinear MPC. They know no model: a model is a tape of instructions, which they run as data.
 *
 * Every entry takes an array of spans, checks their sizes, and allocates nothing. Its last span is scratch space.
 * Matrices are dense and row-major. A result is NaN where the model leaves its domain.
 */
#ifndef MPC_KERNELS_H
#define MPC_KERNELS_H

#include <stddef.h>
#include <stdint.h>

#ifdef _WIN32
#define ENTRY __declspec(dllexport)
#else
#define ENTRY __attribute__((visibility("default")))
#endif

#define EACH(i, count) for (ptrdiff_t i = 0; i < (count); i++)
/* The same, for a loop whose turns do not depend on each other. */
#define ACROSS(i, count) _Pragma("omp simd") EACH(i, count)
#define TRY(call) do { const int failed = (call); if (failed) return failed; } while (0)
#define REQUIRE(condition) do { if (!(condition)) return WRONG_SIZE; } while (0)

enum { DONE, WRONG_SIZE, NO_ROOM, NO_ANSWER };
enum { LANES = 32 }; /* points that run through a tape together */

typedef ptrdiff_t Size;

/* An array, or with no address a number. */
typedef struct {
    void *at;
    Size size;
} Span;

/* Declares an array in the scratch space. A function's own copy of the span gives that back when it returns. */
#define TAKE(name, count) \
    if ((count) > scratch.size) return NO_ROOM; \
    double *const name = scratch.at; \
    scratch.at = name + (count), scratch.size -= (count)

static inline double dot(const double *first, const double *second, Size count) {
    double sum = 0;
    _Pragma("omp simd reduction(+ : sum)") EACH(i, count) sum += first[i] * second[i];
    return sum;
}

/* The largest size in a column, or NaN. */
double largest(const double *column, Size count, Size stride);
/* [A | B] becomes [anything | A^-1 B], which is NaN if A is singular. */
void eliminate(double *matrix, Size size, Size width);

/* Takes (x, v, z) to [expressions; residuals] with their Jacobians. z is the algebraic variables. */
typedef struct {
    Size states, known, algebraic, rows; /* the sizes of x, (x, v), z and the expressions */
    Size registers, constant_count, length;
    const double *constants, *lower, *upper; /* the first registers; the physical bounds of (x, v) */
    const int32_t *instructions;             /* (operation, result, a, b) */
} Tape;

/* From two spans: the numbers and the instructions, and then the constants and the bounds. */
int read_tape(const Span *spans, Tape *tape);
/* [value, d/dx, d/dv] at each point (x, v). */
int evaluate(const Tape *tape, const double *points, Size count, double *results, Span scratch);

/* The collocation's matrix D, which is empty for a discrete map, and the intervals in a sample. */
typedef struct {
    Tape rates;
    const double *D;
    Size stages, substeps;
} Integrator;

/* From four spans: the tape of the rates, D and the number of intervals. */
int read_integrator(const Span *spans, Integrator *integrator);
/* For each interval, S on (1, the change in its start, the change in the first `moving` drivers). */
int newton(const Integrator *integrator, double per_sample, const double *starts, const double *nodes,
           const double *drivers, Size count, Size moving, double *S, Span scratch);
/* [x[k+1], d/dx, d/dv], to convergence. */
int sample(const Integrator *integrator, const double *start, const double *drivers, double *result, Span scratch);

#endif
