/* The two fixed-step problems by hand: RK4, in the plainest fast form. */
#include <string.h>

#define RK4(name, N, rates)                                                   \
    void name(double *x, double h, long steps) {                              \
        double k1[N], k2[N], k3[N], k4[N], y[N], s[N];                        \
        memcpy(y, x, sizeof y);                                               \
        while (steps--) {                                                     \
            rates(y, k1);                                                     \
            for (int i = 0; i < N; i++) s[i] = y[i] + h / 2 * k1[i];          \
            rates(s, k2);                                                     \
            for (int i = 0; i < N; i++) s[i] = y[i] + h / 2 * k2[i];          \
            rates(s, k3);                                                     \
            for (int i = 0; i < N; i++) s[i] = y[i] + h * k3[i];              \
            rates(s, k4);                                                     \
            for (int i = 0; i < N; i++)                                       \
                y[i] += h / 6 * (k1[i] + 2 * (k2[i] + k3[i]) + k4[i]);        \
        }                                                                     \
        memcpy(x, y, sizeof y);                                               \
    }

static inline void oscillator(const double *restrict y, double *restrict rate) {
    rate[0] = y[1];
    rate[1] = (1 - y[0] * y[0]) * y[1] - y[0];
}

enum { MASSES = 100 };

static inline double pull(double left, double x, double right, double v) {
    return 10 * (left - 2 * x + right) - 0.1 * v - x * x * x;
}

static inline void springs(const double *restrict y, double *restrict rate) {
    const double *x = y, *v = y + MASSES;
    memcpy(rate, v, MASSES * sizeof *v);
    rate[MASSES] = pull(0, x[0], x[1], v[0]);
    for (int i = 1; i < MASSES - 1; i++) rate[MASSES + i] = pull(x[i - 1], x[i], x[i + 1], v[i]);
    rate[2 * MASSES - 1] = pull(x[MASSES - 2], x[MASSES - 1], 0, v[MASSES - 1]);
}

RK4(van_der_pol, 2, oscillator)
RK4(chain, 2 * MASSES, springs)
