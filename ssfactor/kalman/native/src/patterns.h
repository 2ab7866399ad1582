// Which series each period observes, which of them are collapsed, and their information Z' W Z.
//
// If Z and h do not vary, a period is described by how it differs from the usual one. A few missing
// cells then cost a few rows, however many series there are.

#pragma once

#include <memory>
#include <vector>

#include "matrix.h"

namespace ssfactor {

struct Design {
  Matrix whole;
  Matrix loaded;   // its first k columns
  Matrix columns;  // those, transposed
};

struct Pattern {
  std::shared_ptr<const Design> design;
  const double* noise = nullptr;  // h, by series
  std::vector<Index> aside;       // the observed series that are not collapsed
  Matrix weights;      // a row by series: 1 / h for the observed noisy ones, and otherwise zero
  Matrix information;  // Λ; without rows if there are none of those
  double log_det = 0;  // the sum of log 2π h over them

  std::shared_ptr<const Pattern> usual;  // may be null
  // The noisy series whose weights are not the usual ones, and by how much.
  std::vector<Index> changed;
  std::vector<double> changes;

  bool has_noisy() const { return information.rows() > 0; }
  // The rows of the changed series, each times its change.
  Matrix weighted_rows() const;
};

class Patterns {
 public:
  // `first` is the first state's covariance.
  Patterns(const System& system, const Matrix& first);

  Index loaded() const { return loaded_; }
  Index n_aside() const { return static_cast<Index>(aside_.size()); }
  // Ask for the periods in order. One that repeats the last gets the same object.
  std::shared_ptr<const Pattern> at(Index period);

 private:
  // `is_seen` says which series are observed.
  template <typename Seen>
  std::shared_ptr<const Pattern> made(Index period, Seen is_seen) const;

  const System& system_;
  Index loaded_ = 1;
  std::vector<Index> noisy_;
  std::vector<Index> aside_;
  std::shared_ptr<const Design> design_;
  std::shared_ptr<const Pattern> usual_;
  std::shared_ptr<const Pattern> last_;
};

}  // namespace ssfactor
