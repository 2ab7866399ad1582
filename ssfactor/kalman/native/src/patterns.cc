#include "patterns.h"

#include <algorithm>
#include <numeric>

#include "products.h"
#include "system.h"

namespace ssfactor {
namespace {

// A series whose signal has this many times its noise's variance would lose digits if collapsed.
constexpr double kTooPrecise = 1e4;
constexpr Index kSampled = 15;  // periods, by which a series is judged to be usually observed

}  // namespace

Matrix Pattern::weighted_rows() const {
  Matrix rows(static_cast<Index>(changed.size()), design->loaded.columns());
  for (Index i = 0; i < rows.rows(); ++i) {
    assign(rows[i], changes[i], design->loaded[changed[i]], rows.columns());
  }
  return rows;
}

Patterns::Patterns(const System& system, const Matrix& first) : system_(system) {
  const Index states = system.states;
  const Index series = system.series;
  std::vector<double> noise(series, kInf);
  for (Index t = 0; t < distinct_periods(system, system.obs_var); ++t) {
    for (Index i = 0; i < series; ++i) noise[i] = std::min(noise[i], system.obs_var.at(t)[i]);
  }
  std::vector<double> signal(series, 0.0);
  std::vector<Index> extent(series, 0);
  for (Index t = 0; t < distinct_periods(system, system.design); ++t) {
    for (Index i = 0; i < series; ++i) {
      const double* row = system.design.at(t) + i * states;
      double variance = 0;
      for (Index j = 0; j < states; ++j) {
        variance += row[j] * row[j] * (first[j][j] + system.state_cov.data[j * states + j]);
        if (row[j] != 0) extent[i] = std::max(extent[i], j + 1);
      }
      signal[i] = std::max(signal[i], variance);
    }
  }
  for (Index i = 0; i < series; ++i) {
    const bool is_noisy = signal[i] < kTooPrecise * noise[i] && extent[i] <= system.loaded;
    (is_noisy ? noisy_ : aside_).push_back(i);
    if (is_noisy) loaded_ = std::max(loaded_, extent[i]);
  }
  if (static_cast<Index>(noisy_.size()) <= loaded_) {  // collapsing would save nothing
    noisy_.clear();
    aside_.resize(series);
    std::iota(aside_.begin(), aside_.end(), 0);
    loaded_ = 0;
  }
}

template <typename Seen>
std::shared_ptr<const Pattern> Patterns::made(Index period, Seen is_seen) const {
  auto pattern = std::make_shared<Pattern>();
  const double* noise = pattern->noise = system_.obs_var.at(period);
  pattern->design = design_;
  std::copy_if(aside_.begin(), aside_.end(), std::back_inserter(pattern->aside), is_seen);
  const auto count = std::count_if(noisy_.begin(), noisy_.end(), is_seen);
  if (usual_ && 2 * count > static_cast<Index>(usual_->changed.size())) pattern->usual = usual_;
  pattern->weights = pattern->usual ? usual_->weights : Matrix(1, system_.series);
  if (count == 0) return pattern;

  double* weights = pattern->weights[0];
  pattern->changed.reserve(noisy_.size());
  pattern->changes.reserve(noisy_.size());
  LogProduct variances;
  for (const Index i : noisy_) {
    const bool was_seen = weights[i] != 0;
    if (is_seen(i) == was_seen) continue;
    pattern->changed.push_back(i);
    pattern->changes.push_back(was_seen ? -weights[i] : 1 / noise[i]);
    weights[i] += pattern->changes.back();
    variances.multiply(was_seen ? 1 / (kTwoPi * noise[i]) : kTwoPi * noise[i]);
  }
  Matrix rows(static_cast<Index>(pattern->changed.size()), loaded_);
  for (Index i = 0; i < rows.rows(); ++i) {
    assign(rows[i], 1, design_->loaded[pattern->changed[i]], loaded_);
  }
  pattern->information = cross(rows, pattern->weighted_rows());
  pattern->log_det = variances.value();
  if (pattern->usual) {
    pattern->information.add(1, usual_->information);
    pattern->log_det += usual_->log_det;
  }
  return pattern;
}

std::shared_ptr<const Pattern> Patterns::at(Index period) {
  const System& system = system_;
  if (!repeats(system.design, period)) {
    Matrix whole = design_at(system, period);
    Matrix loaded = whole.block(0, 0, system.series, loaded_);
    Matrix columns = transposed(loaded);
    design_ = std::make_shared<const Design>(
        Design{std::move(whole), std::move(loaded), std::move(columns)});
  } else if (repeats(system.obs_var, period) && repeats(system.observed, period)) {
    return last_;
  }
  if (period == 0 && system.observed_by_series && !system.design.varies() &&
      !system.obs_var.varies()) {
    usual_ = made(0, [&](Index i) {
      Index count = 0;
      for (Index j = 0; j < kSampled; ++j)
        count += system.is_seen(j * system.periods / kSampled, i);
      return 2 * count > kSampled;
    });
    if (!usual_->has_noisy()) usual_ = nullptr;
  }
  return last_ = made(period, [&](Index i) { return system.is_seen(period, i); });
}

}  // namespace ssfactor
