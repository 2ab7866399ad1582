// The diffuse states' first values δ, by least squares on the filter's standardised errors.
//
// All the errors are used at once, and no cross-product is formed. So regressors that are nearly
// collinear in the first periods, such as calendar time and its square, keep their digits.

#pragma once

#include "factorisations.h"

namespace ssfactor {

// The law of δ. Of the directions that the data leave open, its mean has the least.
struct Estimate {
  double deviance;  // the sum of squares that is left, plus the log determinant of the information
  Matrix weights;   // the first column is (1, mean), and the others (0, a root of the covariance)
  Matrix open;      // the projection on the directions that are still flat
};

// Cells' slopes on (1, δ), as a column for each cell with the slopes on (δ, 1).
inline Matrix data_last(const Matrix& errors) {
  const Index columns = errors.columns();
  return Matrix::of(columns, errors.rows(),
                    [&](Index j, Index cell) { return errors[cell][(j + 1) % columns]; });
}

// Minimises |(δ, 1) errors|². `sizes` is a row of the sums of squares of the slopes on (1, δ), had
// nothing cancelled.
inline Estimate estimate(const Matrix& errors, const Matrix& sizes) {
  const Index count = errors.rows() - 1;
  const Index cells = errors.columns();
  std::vector<double> lengths(count);
  std::vector<double> floors(count);
  for (Index j = 0; j < count; ++j) {
    lengths[j] = std::sqrt(sizes[0][1 + j]);
    floors[j] = std::pow(kEps, 0.85) * lengths[j];
  }
  const Projection fit = gram_schmidt(errors, count, floors.data());
  const auto is_found = [&](Index j) { return fit.coefficients[j][j] != 0; };

  // With a unit pivot for each dependent regressor, the inverse's rows there span the null space.
  const Matrix identity = Matrix::identity(count);
  Matrix lower = fit.coefficients.block(0, 0, count, count);
  for (Index j = 0; j < count; ++j) lower[j][j] += is_found(j) ? 0 : 1;
  const Matrix undone = solve_lower(lower, identity);
  Matrix null_first(2 * count, count);
  null_first.put(count, 0, identity);
  for (Index i = 0; i < count; ++i) {
    if (is_found(i)) continue;
    double largest = 0;
    for (Index j = 0; j < count; ++j) largest = worst(largest, std::abs(undone[i][j]) * lengths[j]);
    for (Index j = 0; j < count; ++j) {
      const bool is_spurious =
          std::abs(undone[i][j]) * lengths[j] <= std::pow(kEps, 0.75) * largest;
      null_first[i][j] = is_spurious && i != j ? 0 : undone[i][j];
    }
  }
  const Projection open = gram_schmidt(null_first, count);
  const Matrix spread =
      open.residuals.block(count, 0, count, count) *
      transposed(undone).mapped([&](double x, Index, Index j) { return is_found(j) ? x : 0; });

  Estimate found = {dot(fit.residuals[count], fit.residuals[count], cells),
                    Matrix::identity(count + 1),
                    gram(open.coefficients.block(count, 0, count, count))};
  for (Index j = 0; j < count; ++j) {
    found.deviance += 2 * std::log(std::abs(fit.coefficients[j][j] + open.coefficients[j][j]));
    found.weights[1 + j][0] = -dot(spread[j], fit.coefficients[count], count);
  }
  found.weights.put(1, 1, spread);
  return found;
}

}  // namespace ssfactor
