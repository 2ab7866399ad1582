// What the handlers know of the kernels: a system in XLA's buffers, and three functions of it.
//
//     y[t]   = obs_intercept   + design     a[t] + e[t],   e ~ N(0, diag(obs_var))
//     a[t+1] = state_intercept + transition a[t] + u[t],   u ~ N(0, state_cov)
//
// In the comments these are d, Z, h, c, T and Q, as in Durbin and Koopman (2012).

#pragma once

#include <cstddef>

namespace ssfactor {

using Index = std::ptrdiff_t;

// A row-major array for each period. It has a step of zero if it is the same in all.
template <typename Number>
struct ByPeriod {
  Number* data = nullptr;
  Index step = 0;

  Number* at(Index period) const { return data + period * step; }
  bool varies() const { return step != 0; }
};

using Input = ByPeriod<const double>;
using Output = ByPeriod<double>;  // starts at zero, and has no data if it is not wanted

// The arrays that a likelihood can be differentiated in.
template <typename Array>
struct Arrays {
  Array values;
  Array design;
  Array obs_var;
  Array obs_intercept;
  Array transition;
  Array state_cov;
  Array state_intercept;
  Array mean;  // of the first state, unless that is stationary
  Array cov;
};

struct System : Arrays<Input> {
  Index periods = 0;
  Index series = 0;
  Index states = 0;
  Input observed;
  bool observed_by_series = false;  // otherwise one number stands for a whole period
  const double* diffuse = nullptr;  // not zero for a state with a flat prior
  bool stationary = false;
  Index loaded = 0;  // a series that loads on a later state is not collapsed

  bool is_seen(Index period, Index column) const {
    return observed.at(period)[observed_by_series ? column : 0] > 0;
  }
  double net_value(Index period, Index column) const {
    return values.at(period)[column] - obs_intercept.at(period)[column];
  }
};

using Gradient = Arrays<Output>;

// A log-likelihood, and an estimate of its relative error and that of all that comes with it.
struct Rounded {
  double loglik = 0;
  double error = 0;
};

struct Filtered {
  Output loglik_by_period;
  Output predicted_mean;
  Output predicted_cov;
  Output filtered_mean;
  Output filtered_cov;
};

struct Smoothed {
  Output mean;
  Output cov;
  Output obs_disturbance;
  Output obs_disturbance_var;
  Output state_disturbance;
  Output state_disturbance_cov;
};

// The likelihood of an impossible system is -inf. With `fallback`, a result that may have lost half
// of its digits gives way to that of the square-root filter. `gradient` may be null.
Rounded loglik(const System& system, bool fallback, const Gradient* gradient);

// This takes no diffuse states.
Rounded kalman_filter(const System& system, const Filtered& out);

// The error is infinite if the data leave a diffuse state open.
Rounded kalman_smoother(const System& system, const Smoothed& out);

}  // namespace ssfactor
