// The diffuse states' first values δ, by least squares on the filter's standardised errors.
//
// All the errors are used at once, and no cross-product is formed. So regressors that are nearly
// collinear in the first periods, such as calendar time and its square, keep their digits.

#pragma once

#include "matrix.h"

namespace ssfactor {

// The law of δ. Of the directions that the data leave open, its mean has the least.
struct Estimate {
  double deviance;  // the sum of squares that is left, plus the log determinant of the information
  Matrix weights;   // the first column is (1, mean), and the others (0, a root of the covariance)
};

// Minimises |(1, δ) errors|². `sizes` are the errors' sizes had nothing cancelled.
Estimate estimate(const Matrix& errors, const Matrix& sizes);

}  // namespace ssfactor
