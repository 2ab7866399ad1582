// The law of the first state, and the way back from its slopes to those of the system.
//
// The stationary law has the mean a = T a + c, and the covariance P = T P T' + Q.
//
// Summing Tᵏ Q Tᵏ' by doubling loses every digit when T has repeated roots near one. So the sum is
// taken in a basis W in which S = W⁻¹ T W shrinks every vector: M = S M S' + W⁻¹ Q W⁻ᵀ.
//
// With G the slope on M and X = S' X S + G, the slope on Q is W⁻ᵀ X W⁻¹, and that on T is
// 2 W⁻ᵀ X S M W'.

#pragma once

#include "system.h"

namespace ssfactor {

// The covariance is W M W', with zeros for the diffuse states. A known start has no basis W.
struct Start {
  Matrix mean;  // a row
  Matrix balanced;
  Matrix basis;
  Matrix shrinking;  // W⁻¹ T W
  double error = 0;  // the likely relative error of any variance that it implies

  bool has_basis() const { return basis.rows() > 0; }
  Matrix cov() const {
    return has_basis() ? symmetric(basis * transposed(basis * balanced)) : balanced;
  }
  // The slope on M, from that on the covariance.
  Matrix on_balanced(const Matrix& on_cov) const {
    return symmetric(has_basis() ? cross(basis, on_cov * basis) : on_cov);
  }
};

// 2⁵⁰ terms: a sum that still grows by then has a unit root in all but name.
constexpr int kMostDoublings = 50;

template <typename Test>
bool everywhere(const Matrix& matrix, Test test) {
  for (Index i = 0; i < matrix.rows(); ++i) {
    for (Index j = 0; j < matrix.columns(); ++j) {
      if (!test(matrix[i][j], i, j)) return false;
    }
  }
  return true;
}

inline bool is_diagonal(const Matrix& matrix) {
  return everywhere(matrix, [](double entry, Index i, Index j) { return i == j || entry == 0; });
}

// A row of sizes, in which each zero takes what `links` passes on from the others.
inline Matrix spread(Matrix sizes, const Matrix& links) {
  const auto is_reached = [](double size, Index, Index) { return size > 0; };
  for (Index step = 1; step < links.rows() && !everywhere(sizes, is_reached); ++step) {
    const Matrix passed = times(links, sizes[0]);
    sizes = sizes.mapped([&](double own, Index, Index j) { return own > 0 ? own : passed[0][j]; });
  }
  return sizes;
}

// The sum of Sᵏ X Sᵏ'. An entry that grows without end is `diverged`.
inline Matrix geometric_sum(Matrix power, Matrix total, double diverged) {
  if (is_diagonal(power)) {
    return total.mapped([&](double entry, Index i, Index j) {
      const double gap = std::fma(-power[i][i], power[j][j], 1);
      if (entry == 0) return entry;
      return gap > 0 ? entry / gap : diverged;
    });
  }
  for (int count = 0; count < kMostDoublings; ++count) {
    Matrix longer = power * transposed(power * total);
    longer.add(1, total);
    if (everywhere(longer, [&](double x, Index i, Index j) { return x == total[i][j]; })) {
      return symmetric(longer);
    }
    total = symmetric(longer);
    power = power * power;
  }
  return total.mapped([&](double, Index, Index) { return diverged; });
}

struct Basis {
  Matrix lower;
  double terms;
};

// A root of the stationary covariance if every state had a shock, and the terms that it took.
// Each doubling rewrites the power of T in the basis reached so far, where it is of modest size.
inline Basis balancing_basis(const Matrix& transition, const Matrix& shocks) {
  const Index size = transition.rows();
  const Matrix identity = Matrix::identity(size);
  Matrix variances(1, size);
  for (Index j = 0; j < size; ++j) variances[0][j] = shocks[j][j];
  variances = spread(variances, squares(transition));
  const auto scale = [&](Index j) { return variances[0][j] > 0 ? std::sqrt(variances[0][j]) : 1; };
  Basis basis = {identity.mapped([&](double one, Index i, Index) { return one * scale(i); }), 1};
  if (is_diagonal(transition)) return {basis.lower, 0};  // which has a closed form
  Matrix power = transition.mapped([&](double entry, Index i, Index j) {
    return variances[0][j] > 0 ? entry * scale(j) / scale(i) : 0;
  });
  for (int count = 0; count < kMostDoublings; ++count) {
    if (!(dot(power[0], power[0], size * power.stride()) > 0.01)) break;
    const Matrix longer = triangle(beside(identity, power));
    basis = {basis.lower * longer, 2 * basis.terms};
    power = solve_lower(longer, power * power * longer);
  }
  return basis;
}

// (I - T)⁻¹, among the states that are not diffuse.
inline Matrix multiplier(const System& system) {
  Matrix gap = Matrix::identity(system.states);
  gap.add(-1, without_diffuse(system, transition_at(system, 0)));
  const std::vector<double> ones(system.states, 1.0);
  LogProduct unused;
  return without_diffuse(system, inverse(gap, ones.data(), unused));
}

// The covariance is not finite if a stationary start has an unstable transition.
inline Start start_of(const System& system) {
  const Index size = system.states;
  Start start;
  if (!system.stationary) {
    start.mean = Matrix(1, size, system.mean.data);
    start.balanced = known_cov(system);
    return start;
  }
  start.mean = Matrix(1, size, system.state_intercept.data);
  if (norm(start.mean[0], size) != 0) start.mean = times(multiplier(system), start.mean[0]);

  const Matrix transition = without_diffuse(system, transition_at(system, 0));
  const Matrix shocks = without_diffuse(system, state_cov_at(system, 0));
  const auto [basis, terms] = balancing_basis(transition, shocks);
  start.basis = basis;
  start.shrinking = terms == 0 ? transition : solve_lower(basis, transition * basis);
  const Matrix first = symmetric(solve_lower(basis, transposed(solve_lower(basis, shocks))));
  start.balanced = geometric_sum(start.shrinking, first, kInf);

  // The rounding error of S acts once in each period that the state remembers.
  Matrix sizes(1, size);
  for (Index j = 0; j < size; ++j) sizes[0][j] = std::sqrt(std::abs(start.balanced[j][j]));
  const Matrix undone = solve_lower(basis, Matrix::identity(size));
  for (const Matrix& factor : {start.basis, transition, undone}) {
    sizes = times(absolute(factor), sizes[0]);
  }
  for (Index j = 0; j < size; ++j)
    start.error = worst(start.error, kEps * terms * sizes[0][j] / 64);
  return start;
}

// From the slopes on the start's mean and on its balanced covariance M.
inline void add_start_slopes(const System& system, const Start& start, const double* on_mean,
                             const Matrix& on_balanced, const Gradient& gradient) {
  const Index size = system.states;
  const Span first = {0, 0};
  if (!system.stationary) {
    add_to(gradient.mean, first, 1, on_mean, size);
    add_to(gradient.cov, first, 1, without_diffuse(system, on_balanced));
    return;
  }
  Matrix on_transition(size, size);
  if (gradient.state_intercept.data != nullptr || norm(start.mean[0], size) != 0) {
    Matrix on_intercept(1, size);
    add_times(on_intercept[0], on_mean, multiplier(system));
    add_to(gradient.state_intercept, first, 1, on_intercept);
    on_transition.add_outer(1, on_intercept[0], start.mean[0]);
  }
  const Matrix undone = solve_lower(start.basis, Matrix::identity(size));
  // If the sum diverges and the start's did not, no shock reaches the states at fault.
  const Matrix back = cross(undone, geometric_sum(transposed(start.shrinking), on_balanced, 0));
  add_to(gradient.state_cov, first, 1, without_diffuse(system, symmetric(back * undone)));
  on_transition.add(2, back * start.shrinking * transposed(start.basis * start.balanced));
  add_to(gradient.transition, first, 1, without_diffuse(system, on_transition));
}

// A row with a standard deviation for each state, which moves the series about as far as the shocks
// do. A flat prior plus a normal one is still flat, and the normal part keeps F above zero where a
// diffuse state is observed without noise. Results do not depend on it, but their rounding does.
inline Matrix cushion_of(const System& system) {
  const auto over_periods = [&](const Input& array, Index rows, Index columns, auto combine) {
    Matrix result(rows, columns);
    const Index count = distinct_periods(system, array);
    for (Index t = 0; t < count; ++t) {
      result = result.mapped([&](double so_far, Index i, Index j) {
        return combine(so_far, array.at(t)[i * columns + j], static_cast<double>(count));
      });
    }
    return result;
  };
  const auto largest_square = [](double most, double x, double) { return std::max(most, x * x); };
  const auto mean = [](double sum, double x, double count) { return sum + x / count; };
  const Index size = system.states;
  const Matrix links = over_periods(system.transition, size, size, largest_square);
  const Matrix loads = over_periods(system.design, system.series, size, largest_square);
  const Matrix shock_cov = over_periods(system.state_cov, size, size, mean);
  const Matrix shocks = Matrix::of(1, size, [&](Index, Index j) { return shock_cov[j][j]; });

  Matrix noise = over_periods(system.obs_var, 1, system.series, mean);
  noise.add(1, times(loads, spread(shocks, links)[0]));
  const auto effect = [&](auto weight) {
    return spread(noise.mapped(weight) * loads, transposed(links));
  };
  const Matrix weighed = effect([](double x, Index, Index) { return x > 0 ? 1 / x : 0; });
  const Matrix plain = effect([](double, Index, Index) { return 1.0; });
  return weighed.mapped([&](double first, Index, Index j) {
    const double chosen = first > 0 ? first : plain[0][j];
    return chosen > 0 ? 1 / std::sqrt(chosen) : 1;
  });
}

}  // namespace ssfactor
