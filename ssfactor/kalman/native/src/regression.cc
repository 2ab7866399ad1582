#include "regression.h"

#include "factorisations.h"
#include "products.h"

namespace ssfactor {

Estimate estimate(const Matrix& errors, const Matrix& sizes) {
  const Index count = errors.rows() - 1;
  const Index cells = errors.columns();
  std::vector<double> lengths(count);
  std::vector<double> floors(count);
  for (Index j = 0; j < count; ++j) {
    lengths[j] = norm(sizes[1 + j], cells);
    floors[j] = std::pow(kEps, 0.85) * lengths[j];
  }
  Matrix data_last(count + 1, cells);
  for (Index i = 0; i <= count; ++i) assign(data_last[i], 1, errors[(i + 1) % (count + 1)], cells);
  const Projection fit = gram_schmidt(std::move(data_last), floors);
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
  const Projection open = gram_schmidt(null_first, std::vector<double>(count, 0.0));
  const Matrix spread =
      open.residuals.block(count, 0, count, count) *
      transposed(undone).mapped([&](double x, Index, Index j) { return is_found(j) ? x : 0; });

  Estimate found = {dot(fit.residuals[count], fit.residuals[count], cells),
                    Matrix::identity(count + 1)};
  for (Index j = 0; j < count; ++j) {
    found.deviance += 2 * std::log(std::abs(fit.coefficients[j][j] + open.coefficients[j][j]));
    found.weights[1 + j][0] = -dot(spread[j], fit.coefficients[count], count);
  }
  found.weights.put(1, 1, spread);
  return found;
}

}  // namespace ssfactor
