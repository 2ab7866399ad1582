#include "diffuse.h"

#include "factorisations.h"

namespace ssfactor {

void Unknown::step(double* mean, const double* score) const {
  const Index states = directions.columns();
  for (Index i = 0; i < directions.rows(); ++i) {
    add_scaled(mean, dot(directions[i], score, states), directions[i], states);
  }
}

Unknown unknown_of(const std::vector<Index>& states, const Matrix& information,
                   const Matrix& cushion) {
  const auto count = static_cast<Index>(states.size());
  const Matrix lower = cholesky(Matrix(count, count).mapped([&](double, Index i, Index j) {
    return information[states[i]][states[j]];
  }));
  if (lower.rows() < count) return {{}, 0, kInf};
  Matrix picked(count, information.rows());
  for (Index i = 0; i < count; ++i) picked[i][states[i]] = 1;
  Unknown unknown = {solve_lower(lower, picked), 0, 1};
  // The cushion bounds N, and so sets the size of the terms that were summed to it.
  const Matrix by_state = transposed(unknown.directions);
  for (Index i = 0; i < count; ++i) {
    unknown.log_det += 2 * std::log(lower[i][i]);
    const double ratio = norm(by_state[states[i]], count) / cushion[0][states[i]];
    unknown.condition = worst(unknown.condition, ratio * ratio);
  }
  return unknown;
}

}  // namespace ssfactor
