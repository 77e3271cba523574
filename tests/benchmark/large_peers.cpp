// Boost.odeint, and CVODE with GMRES or a dense matrix, on the decks in large/.
// usage: large_peers PROBLEM METHOD TOLERANCE END RUNS < initial values   prints: seconds z1 z2 ...
#include <array>
#include <boost/numeric/odeint.hpp>
#include <chrono>
#include <cmath>
#include <cstdio>
#include <cvode/cvode.h>
#include <map>
#include <nvector/nvector_serial.h>
#include <string>
#include <sunlinsol/sunlinsol_dense.h>
#include <sunlinsol/sunlinsol_spgmr.h>
#include <vector>
using Vec = std::vector<double>;
using Slopes = void (*)(double, const double*, double*);
// The Jacobian, if there is one, adds to a dense matrix of zeros that is stored by columns.
struct Problem {
  Slopes slopes, jacobian = nullptr;
};

void bodies(double, const double* z, double* slope) {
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

void molecules(double, const double* z, double* slope) {
  const int n = 100;
  const double *x = z, *y = z + n;
  std::copy(z + 2 * n, z + 4 * n, slope);
  for (int i = 0; i < n; i++) {
    double pull_x = 0, pull_y = 0;
#pragma omp simd reduction(+ : pull_x, pull_y)
    for (int j = 0; j < n; j++) {
      const double dx = x[j] - x[i], dy = y[j] - y[i], inverse = 1 / (dx * dx + dy * dy + (j == i ? 1. : 0.));
      const double cube = inverse * inverse * inverse, strength = 24 * cube * inverse * (1 - 2 * cube);
      pull_x += dx * strength;
      pull_y += dy * strength;
    }
    slope[2 * n + i] = pull_x;
    slope[3 * n + i] = pull_y;
  }
}

void oscillators(double, const double* phase, double* slope) {
  const int n = 10000;
  for (int i = 0; i < n; i++) slope[i] = 1 + (i + 1.) / n + std::sin(phase[i == n - 1 ? 0 : i + 1] - phase[i]);
}

void network(double, const double* x, double* slope) {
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

void wave(double, const double* z, double* slope) {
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

void neuron(double, const double* z, double* slope) {
  using std::exp;
  const double v = z[0], m = z[1], h = z[2], n = z[3];
  slope[0] = 10 - 120 * m * m * m * h * (v - 50) - 36 * n * n * n * n * (v + 77) - .3 * (v + 54.4);
  slope[1] = .1 * (v + 40) / (1 - exp(-(v + 40) / 10)) * (1 - m) - 4 * exp(-(v + 65) / 18) * m;
  slope[2] = .07 * exp(-(v + 65) / 20) * (1 - h) - h / (1 + exp(-(v + 35) / 10));
  slope[3] = .01 * (v + 55) / (1 - exp(-(v + 55) / 10)) * (1 - n) - .125 * exp(-(v + 65) / 80) * n;
}

void mean_field(double, const double* u, double* slope) {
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

void plane(double, const double* z, double* slope) {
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

// Species are numbered from 1, and 0 stands for none.
constexpr struct Reaction {
  double constant;
  int reactants[2], products[3];
} REACTIONS[] = {
    {0.35, {1}, {2, 3}}, {26.6, {2, 4}, {1}}, {12300, {5, 2}, {1, 6}}, {0.00086, {7}, {5, 5, 8}},
    {0.00082, {7}, {8}}, {15000, {7, 6}, {5, 8}}, {0.00013, {9}, {5, 8, 10}}, {24000, {9, 6}, {11}},
    {16500, {11, 2}, {1, 10, 12}}, {9000, {11, 1}, {13}}, {0.022, {13}, {11, 1}}, {12000, {10, 2}, {1, 14}},
    {1.88, {14}, {5, 7}}, {16300, {1, 6}, {15}}, {4.8e+06, {3}, {4}}, {0.00035, {4}, {16}},
    {0.0175, {4}, {3}}, {1e+08, {16}, {6, 6}}, {4.44e+11, {16}, {3}}, {1240, {17, 6}, {5, 18}},
    {2.1, {19}, {2}}, {5.78, {19}, {1, 3}}, {0.0474, {1, 4}, {19}}, {1780, {19, 1}, {20}},
    {3.12, {20}, {19, 1}},};

inline void react(const Reaction& reaction, double rate, double* change) {
  for (int species : reaction.reactants)
    if (species) change[species - 1] -= rate;
  for (int species : reaction.products)
    if (species) change[species - 1] += rate;
}

void pollution(double, const double* __restrict z, double* __restrict slope) {
  std::fill_n(slope, 20, 0.);
#pragma GCC unroll 25
  for (const Reaction& reaction : REACTIONS) {
    const auto [a, b] = reaction.reactants;
    react(reaction, reaction.constant * z[a - 1] * (b ? z[b - 1] : 1), slope);
  }
}

void pollution_jacobian(double, const double* __restrict z, double* __restrict matrix) {
#pragma GCC unroll 25
  for (const Reaction& reaction : REACTIONS) {
    const auto [a, b] = reaction.reactants;
    react(reaction, reaction.constant * (b ? z[b - 1] : 1), matrix + 20 * (a - 1));
    if (b) react(reaction, reaction.constant * z[a - 1], matrix + 20 * (b - 1));
  }
}

constexpr double LEAKAGE = 40.67286402e-9, PER_VOLT = 17.7493332;
using Diodes = std::array<double, 4>;

inline Diodes diode_voltages(const double* z, double carrier) {
  return {z[2] - z[4] - z[6] - carrier, -z[3] + z[5] - z[6] - carrier, z[3] + z[4] + z[6] + carrier,
          -z[2] - z[5] + z[6] + carrier};
}

// The rest of the circuit, which is linear in z, the diodes' currents and the signal.
inline void circuit(const double* z, const Diodes& q, double signal, double* slope) {
  slope[0] = (z[7] - .5 * z[9] + .5 * z[10] + z[13] - z[0] / 25e3) / 1.6e-8;
  slope[1] = (z[8] - .5 * z[11] + .5 * z[12] + z[14] - z[1] / 25e3) / 1.6e-8;
  slope[2] = (z[9] - q[0] + q[3]) / 2e-12, slope[3] = (-z[10] + q[1] - q[2]) / 2e-12;
  slope[4] = (z[11] + q[0] - q[2]) / 2e-12, slope[5] = (-z[12] - q[1] + q[3]) / 2e-12;
  slope[6] = (-z[6] / 50 + q[0] + q[1] - q[2] - q[3]) / 1e-8;
  slope[7] = -z[0] / 4.45, slope[8] = -z[1] / 4.45;
  slope[9] = (.5 * z[0] - z[2] - 17.3 * z[9]) / 5e-4, slope[10] = (-.5 * z[0] + z[3] - 17.3 * z[10]) / 5e-4;
  slope[11] = (.5 * z[1] - z[4] - 17.3 * z[11]) / 5e-4, slope[12] = (-.5 * z[1] + z[5] - 17.3 * z[12]) / 5e-4;
  slope[13] = (-z[0] + signal - 86.3 * z[13]) / 2e-3, slope[14] = (-z[1] - 636.3 * z[14]) / 2e-3;
}

void ring_modulator(double t, const double* z, double* slope) {
  Diodes currents = diode_voltages(z, 2 * std::sin(20000 * M_PI * t));
  for (double& current : currents) current = LEAKAGE * (std::exp(PER_VOLT * current) - 1);
  circuit(z, currents, .5 * std::sin(2000 * M_PI * t), slope);
}

void ring_modulator_jacobian(double t, const double* z, double* matrix) {
  Diodes conductances = diode_voltages(z, 2 * std::sin(20000 * M_PI * t));
  for (double& conductance : conductances) conductance = LEAKAGE * PER_VOLT * std::exp(PER_VOLT * conductance);
#pragma GCC unroll 15
  for (int column = 0; column < 15; column++) {
    double unit[15] = {};
    unit[column] = 1;
    Diodes currents = diode_voltages(unit, 0);
    for (int diode = 0; diode < 4; diode++) currents[diode] *= conductances[diode];
    circuit(unit, currents, 0, matrix + 15 * column);
  }
}

template <class Method> void odeint(Problem problem, Vec& z, double end, double tolerance) {
  using namespace boost::numeric::odeint;
  const auto system = [problem](const Vec& state, Vec& slope, double t) { problem.slopes(t, state.data(), slope.data()); };
  integrate_adaptive(make_controlled<Method>(tolerance * 1e-3, tolerance), system, z, 0., end, 1e-4);
}

void cvode(Problem problem, Vec& values, double end, double tolerance) {
  SUNContext context;
  SUNContext_Create(nullptr, &context);
  N_Vector z = N_VMake_Serial(values.size(), values.data(), context);
  void* solver = CVodeCreate(CV_BDF, context);
  const auto system = [](double t, N_Vector state, N_Vector slope, void* data) {
    ((Problem*)data)->slopes(t, NV_DATA_S(state), NV_DATA_S(slope));
    return 0;
  };
  CVodeInit(solver, system, 0, z);
  CVodeSetUserData(solver, &problem);
  CVodeSStolerances(solver, tolerance, tolerance * 1e-3);
  CVodeSetMaxNumSteps(solver, 10000000);
  SUNMatrix matrix = problem.jacobian ? SUNDenseMatrix(values.size(), values.size(), context) : nullptr;
  SUNLinearSolver linear = matrix ? SUNLinSol_Dense(z, matrix, context) : SUNLinSol_SPGMR(z, SUN_PREC_NONE, 0, context);
  CVodeSetLinearSolver(solver, linear, matrix);
  const auto jacobian = [](double t, N_Vector state, N_Vector, SUNMatrix matrix, void* data, N_Vector, N_Vector, N_Vector) {
    ((Problem*)data)->jacobian(t, NV_DATA_S(state), SM_DATA_D(matrix));
    return 0;
  };
  if (matrix) CVodeSetJacFn(solver, jacobian);
  double reached;
  CVode(solver, end, z, &reached, CV_NORMAL);
  CVodeFree(&solver), SUNLinSolFree(linear), SUNMatDestroy(matrix), N_VDestroy(z), SUNContext_Free(&context);
}

int main(int, char** argv) {
  using namespace boost::numeric::odeint;
  const std::map<std::string, Problem> problems = {
      {"bodies", {bodies}}, {"molecules", {molecules}}, {"oscillators", {oscillators}}, {"network", {network}},
      {"wave", {wave}}, {"neuron", {neuron}}, {"mean_field", {mean_field}}, {"plane", {plane}},
      {"pollution", {pollution, pollution_jacobian}}, {"ring_modulator", {ring_modulator, ring_modulator_jacobian}}};
  const std::map<std::string, void (*)(Problem, Vec&, double, double)> methods = {
      {"DOPRI5", odeint<runge_kutta_dopri5<Vec>>}, {"RKF78", odeint<runge_kutta_fehlberg78<Vec>>}, {"CVODE", cvode}};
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
