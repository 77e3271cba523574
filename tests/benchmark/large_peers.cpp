// Boost.odeint, and CVODE with GMRES, on the decks in large/.
// usage: large_peers PROBLEM METHOD TOLERANCE END RUNS < initial values   prints: seconds z1 z2 ...
#include <boost/numeric/odeint.hpp>
#include <chrono>
#include <cmath>
#include <cstdio>
#include <cvode/cvode.h>
#include <map>
#include <nvector/nvector_serial.h>
#include <string>
#include <sunlinsol/sunlinsol_spgmr.h>
#include <vector>
using Vec = std::vector<double>;
using Slopes = void (*)(const double*, double*);

void bodies(const double* z, double* slope) {
  const int n = 128;
  const double *x = z, *y = z + n;
  std::copy(z + 2 * n, z + 4 * n, slope);
  for (int i = 0; i < n; i++) {
    double pull_x = 0, pull_y = 0;
#pragma omp simd reduction(+ : pull_x, pull_y)
    for (int j = 0; j < n; j++) {
      const double dx = x[j] - x[i], dy = y[j] - y[i], square = dx * dx + dy * dy + .01;
      const double strength = 1 / (n * square * std::sqrt(square));
      pull_x += dx * strength;
      pull_y += dy * strength;
    }
    slope[2 * n + i] = pull_x;
    slope[3 * n + i] = pull_y;
  }
}

void oscillators(const double* phase, double* slope) {
  const int n = 10000;
  for (int i = 0; i < n; i++) slope[i] = 1 + (i + 1.) / n + std::sin(phase[i == n - 1 ? 0 : i + 1] - phase[i]);
}

void network(const double* x, double* slope) {
  const int n = 300;
  static const Vec weights = [] {
    Vec all;
    for (int i = 1; i <= n; i++)
      for (int j = 1; j <= n; j++) all.push_back(1.5 * std::sin(i * j + i) / std::sqrt(n));
    return all;
  }();
  double output[n];
  for (int j = 0; j < n; j++) output[j] = std::tanh(x[j]);
  for (int i = 0; i < n; i++) {
    double input = 0;
#pragma omp simd reduction(+ : input)
    for (int j = 0; j < n; j++) input += weights[i * n + j] * output[j];
    slope[i] = input - x[i];
  }
}

void wave(const double* z, double* slope) {
  const int n = 100;
  static const double edge[n] = {};
  std::copy(z + n * n, z + 2 * n * n, slope);
  for (int i = 0; i < n; i++) {
    const double *row = z + i * n, *above = i > 0 ? row - n : edge, *below = i < n - 1 ? row + n : edge;
    double* acceleration = slope + n * n + i * n;
    acceleration[0] = above[0] + below[0] + row[1] - 4 * row[0];
    for (int j = 1; j < n - 1; j++) acceleration[j] = above[j] + below[j] + row[j - 1] + row[j + 1] - 4 * row[j];
    acceleration[n - 1] = above[n - 1] + below[n - 1] + row[n - 2] - 4 * row[n - 1];
  }
}

void neuron(const double* z, double* slope) {
  using std::exp;
  const double v = z[0], m = z[1], h = z[2], n = z[3];
  slope[0] = 10 - 120 * m * m * m * h * (v - 50) - 36 * n * n * n * n * (v + 77) - .3 * (v + 54.4);
  slope[1] = .1 * (v + 40) / (1 - exp(-(v + 40) / 10)) * (1 - m) - 4 * exp(-(v + 65) / 18) * m;
  slope[2] = .07 * exp(-(v + 65) / 20) * (1 - h) - h / (1 + exp(-(v + 35) / 10));
  slope[3] = .01 * (v + 55) / (1 - exp(-(v + 55) / 10)) * (1 - n) - .125 * exp(-(v + 65) / 80) * n;
}

void mean_field(const double* u, double* slope) {
  const int n = 1500;
  static const Vec rates = [] {
    Vec all;
    for (int i = 1; i <= n; i++) all.push_back(std::pow(10, 5. * i / n));
    return all;
  }();
  double total = 0;
#pragma omp simd reduction(+ : total)
  for (int i = 0; i < n; i++) total += u[i];
  for (int i = 0; i < n; i++) slope[i] = rates[i] * (1 + total / n / 2 - u[i]) - u[i] * u[i] * u[i];
}

void plane(const double* z, double* slope) {
  const int n = 64;
  const auto spread = [](const double* a, int i, int j) {
    const auto at = [a](int row, int column) { return a[(row & (n - 1)) * n + (column & (n - 1))]; };
    return .1 * n * n * (at(i - 1, j) + at(i + 1, j) + at(i, j - 1) + at(i, j + 1) - 4 * at(i, j));
  };
  for (int i = 0; i < n; i++)
    for (int j = 0; j < n; j++) {
      const double u = z[i * n + j], v = z[n * n + i * n + j];
      slope[i * n + j] = 1 + u * u * v - 4.4 * u + spread(z, i, j);
      slope[n * n + i * n + j] = 3.4 * u - u * u * v + spread(z + n * n, i, j);
    }
}

template <class Method> void odeint(Slopes slopes, Vec& z, double end, double tolerance) {
  using namespace boost::numeric::odeint;
  const auto system = [slopes](const Vec& state, Vec& slope, double) { slopes(state.data(), slope.data()); };
  integrate_adaptive(make_controlled<Method>(tolerance * 1e-3, tolerance), system, z, 0., end, 1e-4);
}

void gmres(Slopes slopes, Vec& values, double end, double tolerance) {
  SUNContext context;
  SUNContext_Create(nullptr, &context);
  N_Vector z = N_VMake_Serial(values.size(), values.data(), context);
  void* solver = CVodeCreate(CV_BDF, context);
  const auto system = [](double, N_Vector state, N_Vector slope, void* data) {
    ((Slopes)data)(NV_DATA_S(state), NV_DATA_S(slope));
    return 0;
  };
  CVodeInit(solver, system, 0, z);
  CVodeSetUserData(solver, (void*)slopes);
  CVodeSStolerances(solver, tolerance, tolerance * 1e-3);
  CVodeSetMaxNumSteps(solver, 10000000);
  SUNLinearSolver linear = SUNLinSol_SPGMR(z, SUN_PREC_NONE, 0, context);
  CVodeSetLinearSolver(solver, linear, nullptr);
  double reached;
  CVode(solver, end, z, &reached, CV_NORMAL);
  CVodeFree(&solver), SUNLinSolFree(linear), N_VDestroy(z), SUNContext_Free(&context);
}

int main(int, char** argv) {
  using namespace boost::numeric::odeint;
  const std::map<std::string, Slopes> problems = {
      {"bodies", bodies}, {"oscillators", oscillators}, {"network", network}, {"wave", wave},
      {"neuron", neuron}, {"mean_field", mean_field},   {"plane", plane}};
  const std::map<std::string, void (*)(Slopes, Vec&, double, double)> methods = {
      {"DOPRI5", odeint<runge_kutta_dopri5<Vec>>}, {"RKF78", odeint<runge_kutta_fehlberg78<Vec>>}, {"CVODE", gmres}};
  Vec start, z;
  for (double value; scanf("%lf", &value) == 1;) start.push_back(value);
  double best = INFINITY;
  for (int run = 0; run < atoi(argv[5]); run++) {
    z = start;
    const auto began = std::chrono::steady_clock::now();
    methods.at(argv[2])(problems.at(argv[1]), z, atof(argv[4]), atof(argv[3]));
    best = std::min(best, std::chrono::duration<double>(std::chrono::steady_clock::now() - began).count());
  }
  printf("%g", best);
  for (double value : z) printf(" %.17g", value);
  puts("");
}
