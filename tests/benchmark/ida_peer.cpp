// SUNDIALS IDA on the decks of implicit/, with dense LU and the exact Jacobian.
// usage: PROBLEM TOLERANCE RUNS      prints: milliseconds y1 y2 ...
#include <array>
#include <chrono>
#include <cmath>
#include <cstdio>
#include <ida/ida.h>
#include <nvector/nvector_serial.h>
#include <string>
#include <sunlinsol/sunlinsol_dense.h>

// Each problem is M y' = f(t, y). `slopes` calls put(row, column, df/dy), and `mass` does the same for M.
struct Robertson {
  static constexpr int N = 3;
  static constexpr double end = 4e5;
  static constexpr std::array<double, N> start{1, 0, 0}, first_slope{-.04, .04, 0};
  static void f(double, const double* y, double* d) {
    d[0] = -.04 * y[0] + 1e4 * y[1] * y[2];
    d[1] = -d[0] - 3e7 * y[1] * y[1];
    d[2] = y[0] + y[1] + y[2] - 1;
  }
  template <class Put> static void mass(Put put) { put(0, 0, 1), put(1, 1, 1); }
  template <class Put> static void slopes(const double* y, Put put) {
    put(0, 0, -.04), put(0, 1, 1e4 * y[2]), put(0, 2, 1e4 * y[1]);
    put(1, 0, .04), put(1, 1, -1e4 * y[2] - 6e7 * y[1]), put(1, 2, -1e4 * y[1]);
    for (int column = 0; column < N; column++) put(2, column, 1);
  }
};

struct Akzo {
  static constexpr int N = 6;
  static constexpr double end = 180;
  static constexpr std::array<double, N> start{.444, .00123, 0, .007, 0, 115.83 * .444 * .007};
  static constexpr std::array<double, N> first_slope{-.0509768, -.0137293, .0254874, -3.91608e-6, .00190900, 0};
  // What each of the five reactions does to each species.
  static constexpr double changes[5][5] = {{-2, -.5, 1, 0, 0}, {1, 0, -1, -1, 1}, {-1, 0, 1, 1, -1}, {-1, -1, 0, -2, 0}, {0, -.5, 0, 0, 1}};
  static void f(double, const double* y, double* d) {
    const double root = std::sqrt(std::max(y[1], 0.)), square = y[0] * y[0];
    const double rates[5] = {18.7 * square * square * root, .58 * y[2] * y[3], .58 / 34.4 * y[0] * y[4], .09 * y[0] * y[3] * y[3], .42 * y[5] * y[5] * root};
    for (int species = 0; species < 5; species++) {
      d[species] = 0;
      for (int reaction = 0; reaction < 5; reaction++) d[species] += changes[reaction][species] * rates[reaction];
    }
    d[1] += 3.3 * (.9 / 737 - y[1]);
    d[5] = 115.83 * y[0] * y[3] - y[5];
  }
  template <class Put> static void mass(Put put) { for (int row = 0; row < 5; row++) put(row, row, 1); }
  template <class Put> static void slopes(const double* y, Put put) {
    const double root = std::sqrt(std::max(y[1], 1e-30)), cube = y[0] * y[0] * y[0];
    auto rate = [&](int reaction, int column, double slope) {
      for (int species = 0; species < 5; species++) put(species, column, changes[reaction][species] * slope);
    };
    rate(0, 0, 74.8 * cube * root), rate(0, 1, 9.35 * cube * y[0] / root), rate(1, 2, .58 * y[3]), rate(1, 3, .58 * y[2]);
    rate(2, 0, .58 / 34.4 * y[4]), rate(2, 4, .58 / 34.4 * y[0]), rate(3, 0, .09 * y[3] * y[3]), rate(3, 3, .18 * y[0] * y[3]);
    rate(4, 5, .84 * y[5] * root), rate(4, 1, .21 * y[5] * y[5] / root);
    put(1, 1, -3.3), put(5, 0, 115.83 * y[3]), put(5, 3, 115.83 * y[0]), put(5, 5, -1);
  }
};

struct Amplifier {
  static constexpr int N = 8;
  static constexpr double end = .2;
  static constexpr std::array<double, N> start{0, 3, 3, 6, 3, 3, 6, 0};
  static constexpr std::array<double, N> first_slope{51.338775, 51.338775, -1e3 / 6, -24.9757667, -24.9757667, -1e3 / 12, -10.00564453, -10.00564453};
  static void f(double t, const double* y, double* d) {
    const double first = 1e-6 * (std::exp((y[1] - y[2]) / .026) - 1), second = 1e-6 * (std::exp((y[4] - y[5]) / .026) - 1);
    const double g = 1. / 9000;
    d[0] = (y[0] - .1 * std::sin(200 * M_PI * t)) * 1e-3, d[1] = (2 * y[1] - 6) * g + .01 * first, d[2] = y[2] * g - first;
    d[3] = (y[3] - 6) * g + .99 * first, d[4] = (2 * y[4] - 6) * g + .01 * second, d[5] = y[5] * g - second;
    d[6] = (y[6] - 6) * g + .99 * second, d[7] = y[7] * g;
  }
  template <class Put> static void mass(Put put) {
    auto between = [&](int a, double c) { put(a, a, -c), put(a, a + 1, c), put(a + 1, a, c), put(a + 1, a + 1, -c); };
    between(0, 1e-6), put(2, 2, -2e-6), between(3, 3e-6), put(5, 5, -4e-6), between(6, 5e-6);
  }
  template <class Put> static void slopes(const double* y, Put put) {
    for (int row = 0; row < N; row++) put(row, row, row == 0 ? 1e-3 : (row == 1 || row == 4 ? 2. : 1.) / 9000);
    for (int base : {1, 4}) {
      const double slope = 1e-6 / .026 * std::exp((y[base] - y[base + 1]) / .026);
      const double shares[3] = {.01, -1, .99};
      for (int k = 0; k < 3; k++) put(base + k, base, shares[k] * slope), put(base + k, base + 1, -shares[k] * slope);
    }
  }
};

template <class P> int residual(double t, N_Vector y, N_Vector slope, N_Vector result, void*) {
  double* r = NV_DATA_S(result);
  P::f(t, NV_DATA_S(y), r);
  P::mass([&](int row, int column, double value) { r[row] -= value * NV_Ith_S(slope, column); });
  return 0;
}

template <class P>
int jacobian(double, double shift, N_Vector y, N_Vector, N_Vector, SUNMatrix j, void*, N_Vector, N_Vector, N_Vector) {
  P::slopes(NV_DATA_S(y), [&](int row, int column, double value) { SM_ELEMENT_D(j, row, column) += value; });
  P::mass([&](int row, int column, double value) { SM_ELEMENT_D(j, row, column) -= shift * value; });
  return 0;
}

template <class P> void run(double tolerance, int runs) {
  SUNContext context;
  SUNContext_Create(nullptr, &context);
  auto state = P::start, slope = P::first_slope;
  N_Vector y = N_VMake_Serial(P::N, state.data(), context), yp = N_VMake_Serial(P::N, slope.data(), context);
  void* solver = IDACreate(context);
  IDAInit(solver, residual<P>, 0, y, yp);
  IDASStolerances(solver, tolerance, tolerance * 1e-3), IDASetMaxNumSteps(solver, -1), IDASetErrFile(solver, nullptr);
  SUNMatrix matrix = SUNDenseMatrix(P::N, P::N, context);
  IDASetLinearSolver(solver, SUNLinSol_Dense(y, matrix, context), matrix), IDASetJacFn(solver, jacobian<P>);
  double best = 1e9, t;
  while (runs--) {
    state = P::start, slope = P::first_slope;
    const auto began = std::chrono::steady_clock::now();
    IDAReInit(solver, 0, y, yp), IDASetStopTime(solver, P::end), IDASolve(solver, P::end, &t, y, yp, IDA_NORMAL);
    best = std::min(best, std::chrono::duration<double, std::milli>(std::chrono::steady_clock::now() - began).count());
  }
  printf("%g", best);
  for (double value : state) printf(" %.17g", value);
}

int main(int, char** argv) {
  const std::string problem = argv[1];
  (problem == "robertson" ? run<Robertson> : problem == "akzo" ? run<Akzo> : run<Amplifier>)(atof(argv[2]), atoi(argv[3]));
}
