// The half of the filter and smoother that does not depend on the data's values.
//
// In a period, the noisy series are collapsed (Jungbacker and Koopman, 2015). With their weights W
// and the design's first k columns, on which they load, the information is Λ = Z' W Z. Then
//
//     S = (I + Λ P)⁻¹,      G = S Λ,      L = I - P G,      P ← L P.
//
// The other series follow one at a time (Koopman and Durbin, 2000), with F = z P z' + h,
//
//     K = P z' / F,      P ← P - K F K',      and between periods      P ← T P T' + Q.
//
// Backwards, N ← T' N T, then N ← z' z / F + (I - K z)' N (I - K z), and N ← G + L' N L.
//
// Once a period leaves P or N as it was, its results serve for as long as the system and the
// pattern of missing cells repeat.

#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "patterns.h"
#include "products.h"
#include "system.h"

namespace ssfactor {

struct Dynamics {
  std::shared_ptr<const Factor> forth;  // T
  std::shared_ptr<const Factor> back;   // T'
  Matrix shocks;

  Matrix predicted(const Matrix& cov) const;
};

// One period of the filter.
struct Update {
  std::shared_ptr<const Pattern> pattern;
  std::shared_ptr<const Dynamics> dynamics;
  Matrix reach;       // the first k rows of the predicted P
  Matrix link;        // the first k columns of L; the others are the identity's
  Matrix learnt;      // G
  Matrix gains;       // K, a row for each series that is set aside
  Matrix precisions;  // a row of their 1 / F, with zero for one that earlier ones imply
  Matrix cov;         // the filtered P
  double log_det = 0;
};

struct Covariances {
  Index loaded = 0;      // k
  Index most_aside = 0;  // in any period
  Matrix first;
  std::vector<Update> updates;
  std::vector<Index> of_period;

  Index periods() const { return static_cast<Index>(of_period.size()); }
  const Update& operator[](Index period) const { return updates[of_period[period]]; }
};

Covariances filter_covariances(const System& system, Matrix first, Index periods);

// What later periods say, in each period of a span that shares one `Update`.
struct Later {
  Matrix next;        // N, about the next period's state
  Matrix through;     // T' N
  Matrix carried;     // T' N T, about this period's filtered state
  Matrix pulls;       // N K, a row for each series that is set aside
  Matrix curvatures;  // a row of their 1 / F + K' N K
};

using Visitor = std::function<void(Span, const Update&, const Later&)>;

// Visits every period once, from the last. Returns N about the first state.
Matrix smooth_covariances(const Covariances& covariances, const Visitor& visit);

}  // namespace ssfactor
