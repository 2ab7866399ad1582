// The simulation smoother of Durbin and Koopman (2002), in the form of Jarociński (2015).
//
// If a⁺ and y⁺ are drawn from the system without its intercepts and first mean, then
//
//     a⁺ + E[a | y - y⁺]
//
// has the states' law given y. Only the means of the filter and smoother depend on the draw.

#pragma once

#include <numeric>

#include "small.h"

namespace ssfactor {

// Sets every draw's states to its a⁺.
inline void simulate_states(const System& system, const Start& start, const Draws& out) {
  const Index states = system.states;
  const Index width = states + system.series;
  const auto root_of = [](const Matrix& cov) { return transposed(cholesky(cov, 16 * kEps)); };
  Matrix root = root_of(start.cov());
  Matrix sds;  // a row, in place of a diagonal root
  Matrix turned(states, states);
  Matrix paths(out.count, states);
  for (Index t = 0; t < system.periods; ++t) {
    const Matrix normals = Matrix::of(out.count, states, [&](Index draw, Index j) {
      const double normal = out.normals[(draw * system.periods + t) * width + j];
      return sds.rows() > 0 ? sds[0][j] * normal : normal;
    });
    paths = (paths * turned).add(1, sds.rows() > 0 ? normals : normals * root);
    for (Index draw = 0; draw < out.count; ++draw) {
      std::copy_n(paths[draw], states, out.states + (draw * system.periods + t) * states);
    }
    if (!repeats(system.transition, t)) turned = transposed(transition_at(system, t));
    if (repeats(system.state_cov, t)) continue;
    if (has_independent_shocks(system, t)) {
      sds = Matrix::of(1, states, [&](Index, Index j) {
        return std::sqrt(std::max(system.state_cov.at(t)[j * (states + 1)], 0.0));
      });
    } else {
      sds = Matrix();
      root = root_of(state_cov_at(system, t));
    }
  }
}

// From a⁺ to the draws. `add_means` takes a system with the data y - y⁺, and adds its smoothed
// means to an output.
template <typename AddMeans>
Rounded given_the_data(const System& system, const Draws& out, AddMeans add_means) {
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

template <typename AddMeans>
Rounded draw_states(const System& system, const Start& start, const Draws& out,
                    AddMeans add_means) {
  simulate_states(system, start, out);
  return given_the_data(system, out, add_means);
}

template <std::size_t N>
void simulate_small(const System& system, const Start& start, const double* normals, double* path) {
  const Index states = system.states;
  Square<N> root = upper_root(square_of<N>(start.cov()));
  Square<N> back = {};
  Vector<N> state = {};
  for (Index t = 0; t < system.periods; ++t) {
    const Vector<N> own = vector_of<N>(normals + t * (states + system.series), states);
    state = plus(product(state, back), 1, product(own, root));
    std::copy_n(state.data(), states, path + t * states);
    if (!repeats(system.state_cov, t)) root = upper_root(small_shocks<N>(system, t));
    if (!repeats(system.transition, t)) back = SmallTransition<N>::at(system, t).back;
  }
}

template <std::size_t N>
Rounded add_small_means(const System& system, const Start& start, const Output& path) {
  const auto run = small_filter<N>(system, start, system.periods, Result::kSmoothedMeans);
  Square<N> forth = SmallTransition<N>::at(system, 0).forth;
  Vector<N> score = {};
  Index cell = length(run.cells) - 1;
  for (Index t = system.periods - 1; t >= 0; --t) {
    if (system.transition.varies()) forth = SmallTransition<N>::at(system, t).forth;
    const SmallPeriod<N>& period = run.periods[t];
    score = product(score, forth);
    const Vector<N> mean = plus(period.mean, 1, product(score, period.cov));
    for (Index j = 0; j < system.states; ++j) path.at(t)[j] += mean[j];
    for (; cell >= period.first_cell; --cell) {
      const SmallCell<N>& own = run.cells[cell];
      score = plus(score, own.error * own.precision - inner(own.gain, score), own.row);
    }
  }
  return run.value;
}

template <std::size_t N>
Rounded small_draws(const System& system, const Start& start, const Draws& out) {
  const Index size = system.periods * system.states;
  const Index width = size + system.periods * system.series;
  for (Index draw = 0; draw < out.count; ++draw) {
    simulate_small<N>(system, start, out.normals + draw * width, out.states + draw * size);
  }
  return given_the_data(system, out, [&](const System& twin, const Output& path) {
    return add_small_means<N>(twin, start, path);
  });
}

}  // namespace ssfactor
