// The square-root filter, for badly conditioned systems. `square_root/` has it in JAX.
//
// The state is  means (1, δ) + root z,  where z is standard normal and δ holds the unknown first
// values of the diffuse states (de Jong, 1991). No covariance is formed, so none is subtracted.
//
// A cell with design row x and noise h is exposed to z by f = x root, and has variance F = f f' +
// h. A reflection turns f into one coordinate of z, and only that column of the root then changes:
// it shrinks by √(h / F). Between periods, [T root, √Q] is rotated back to a square.

#pragma once

#include <vector>

#include "start.h"

namespace ssfactor {

// The map Θ from z after a cell to z before it: z = Θ z⁺ + f' error / F.
class Reflection {
 public:
  Reflection(const double* exposure, Index states, double noise, double precision);

  // matrix Θ, with exact zeros where its terms cancel.
  Matrix after(const Matrix& matrix) const;
  // Θ matrix.
  Matrix before(Matrix matrix) const;

  Index pivot() const { return pivot_; }  // negative if the cell has no exposure
  const double* shrunk() const { return shrunk_[0]; }

 private:
  Index pivot_ = -1;
  Matrix mirror_;
  Matrix shrunk_;  // the pivot's column of Θ
};

// One period. Its cells are those that were observed, and that earlier ones did not imply.
struct RootUpdate {
  std::vector<Index> series;
  std::vector<double> precisions;
  Matrix exposures;  // a row for each cell, like `gains` and `errors`
  Matrix gains;
  Matrix errors;  // their slopes on (1, δ)
  Matrix means;   // filtered, like `root`
  Matrix root;
  Matrix kept;  // the slope of this period's z on the next
};

Rounded square_root_loglik(const System& system, const Start& start, const Gradient* gradient);

// The first column of `weights` is (1, the mean of δ). The others are (0, a root of its
// covariance).
void add_square_root_slopes(const System& system, const Start& start,
                            const std::vector<RootUpdate>& updates, const Matrix& weights,
                            const Gradient& gradient);

}  // namespace ssfactor
