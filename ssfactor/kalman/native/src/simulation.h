// The simulation smoother of Durbin and Koopman (2002), in the form of Jarociński (2015).
//
// If a⁺ and y⁺ are drawn from the system without its intercepts and first mean, then
//
//     a⁺ + E[a | y - y⁺]
//
// has the states' law given y. Only the means of the filter and smoother depend on the draw.

#pragma once

#include <numeric>

#include "start.h"

namespace ssfactor {

// Sets every draw's states to its a⁺.
inline void simulate_states(const System& system, const Start& start, const Draws& out) {
  const Index states = system.states;
  const Index width = states + system.series;
  const auto root_of = [](const Matrix& cov) { return transposed(cholesky(cov, 16 * kEps)); };
  Matrix root = root_of(start.cov());
  Matrix turned(states, states);
  Matrix paths(out.count, states);
  for (Index t = 0; t < system.periods; ++t) {
    const Matrix normals = Matrix::of(out.count, states, [&](Index draw, Index j) {
      return out.normals[(draw * system.periods + t) * width + j];
    });
    paths = (paths * turned).add(1, normals * root);
    for (Index draw = 0; draw < out.count; ++draw) {
      std::copy_n(paths[draw], states, out.states + (draw * system.periods + t) * states);
    }
    if (!repeats(system.state_cov, t)) root = root_of(state_cov_at(system, t));
    if (!repeats(system.transition, t)) turned = transposed(transition_at(system, t));
  }
}

// `add_means` takes a system with the data y - y⁺, and adds its smoothed means to an output.
template <typename AddMeans>
Rounded draw_states(const System& system, const Start& start, const Draws& out,
                    AddMeans add_means) {
  simulate_states(system, start, out);
  const Index states = system.states;
  const Index series = system.series;
  List<double> values(system.periods * series);
  System twin = system;
  twin.values = {values.data(), series};
  Rounded value;
  for (Index draw = 0; draw < out.count; ++draw) {
    const Output path = {out.states + draw * system.periods * states, states};
    for (Index t = 0; t < system.periods; ++t) {
      const double* normals =
          out.normals + (draw * system.periods + t) * (states + series) + states;
      for (Index i = 0; i < series; ++i) {
        const double* row = system.design.at(t) + i * states;
        const double error = std::sqrt(system.obs_var.at(t)[i]) * normals[i];
        const double drawn = std::inner_product(row, row + states, path.at(t), error);
        values[t * series + i] = system.is_seen(t, i) ? system.values.at(t)[i] - drawn : 0;
      }
    }
    const Rounded own = add_means(twin, path);
    value = {own.loglik, worst(value.error, own.error)};
  }
  return value;
}

}  // namespace ssfactor
