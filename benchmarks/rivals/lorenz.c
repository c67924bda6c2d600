/* RK4 for the Lorenz system, REGISTERS vectors of points at a time. */
#include <string.h>

#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#else
#define LANES 2
#endif
#define EACH for (int r = 0; r < REGISTERS; r++)
typedef double vector __attribute__((vector_size(8 * LANES)));
typedef struct { vector x, y, z; } state;

static inline state rates(state s, vector rho) {
    return (state){10 * (s.y - s.x), s.x * (rho - s.z) - s.y, s.x * s.y - 8.0 / 3 * s.z};
}

static inline state moved(state s, double h, state k) {
    return (state){s.x + h * k.x, s.y + h * k.y, s.z + h * k.z};
}

/* `count` is a multiple of LANES * REGISTERS. */
void lorenz(const double *rhos, double *out, long count, long steps, double h) {
    for (long first = 0; first < count; first += LANES * REGISTERS) {
        vector rho[REGISTERS];
        state s[REGISTERS], k[REGISTERS], sum[REGISTERS];
        memcpy(rho, rhos + first, sizeof rho);
        EACH s[r] = (state){(vector){0} + 1, {0}, {0}};
        for (long step = 0; step < steps; step++) {
            EACH sum[r] = k[r] = rates(s[r], rho[r]);
            EACH k[r] = rates(moved(s[r], h / 2, k[r]), rho[r]), sum[r] = moved(sum[r], 2, k[r]);
            EACH k[r] = rates(moved(s[r], h / 2, k[r]), rho[r]), sum[r] = moved(sum[r], 2, k[r]);
            EACH s[r] = moved(s[r], h / 6, moved(sum[r], 1, rates(moved(s[r], h, k[r]), rho[r])));
        }
        EACH memcpy(out + first + r * LANES, &s[r].x, sizeof(vector));
    }
}
