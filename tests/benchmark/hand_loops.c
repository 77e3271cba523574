/* Plain loops in C, to set beside Relmath's. The argument chooses one; rk4 prints its milliseconds first. */
#include <stdio.h>
#include <string.h>
#include <time.h>
#define EACH for (int i = 0; i < 3; i++)

static inline void lorenz(const double *restrict z, double *restrict d) {
  d[0] = 10 * (z[1] - z[0]), d[1] = z[0] * (28 - z[2]) - z[1], d[2] = z[0] * z[1] - 8. / 3 * z[2];
}

enum { STEPS = 1000000 };
static double table[STEPS + 1][6];

static void rk4(double h) {
  struct timespec from, to;
  clock_gettime(CLOCK_MONOTONIC, &from);
  double z[3] = {1, 1, 1}, k1[3], k2[3], k3[3], k4[3], stage[3];
  for (int step = 0; step <= STEPS; step++) {
    lorenz(z, k1);
    EACH table[step][i] = z[i], table[step][3 + i] = k1[i];
    EACH stage[i] = z[i] + h / 2 * k1[i];
    lorenz(stage, k2);
    EACH stage[i] = z[i] + h / 2 * k2[i];
    lorenz(stage, k3);
    EACH stage[i] = z[i] + h * k3[i];
    lorenz(stage, k4);
    EACH z[i] += h / 6 * (k1[i] + 2 * k2[i] + 2 * k3[i] + k4[i]);
  }
  clock_gettime(CLOCK_MONOTONIC, &to);
  printf("%g %g\n", (to.tv_sec - from.tv_sec) * 1e3 + (to.tv_nsec - from.tv_nsec) / 1e6, table[STEPS / 1000][0]);
}

int main(int count, char **words) {
  if (!strcmp(words[1], "rk4")) rk4(.001 * (count - 1));
  if (!strcmp(words[1], "print"))
    for (double i = 1; i <= 1e6; i++) printf("%13.5g %13.5g %13.5g %13.5g\n", i / 7, 1 / i, i * i / 3, -i / 11);
  if (!strcmp(words[1], "sum")) {
    double sum = 0;
    for (long i = 1; i <= 100000000; i++) sum += 1 / ((double)i * i);
    printf("%.12g\n", sum);
  }
}
