// What the handlers know of the kernels: a system in XLA's buffers, and some functions of it.
//
//     y[t]   = obs_intercept   + design     a[t] + e[t],   e ~ N(0, diag(obs_var))
//     a[t+1] = state_intercept + transition a[t] + u[t],   u ~ N(0, state_cov)
//
// In the comments these are d, Z, h, c, T and Q, as in Durbin and Koopman (2012).

#pragma once

#include <cstddef>
#include <functional>
#include <vector>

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

// A covariance is cov + κ flat, with κ going to infinity.
struct Moments {
  Output mean;
  Output cov;
  Output flat;
};

struct Filtered {
  Output loglik_by_period;
  Moments predicted;
  Moments filtered;
  Output early_error;  // one number: the further error of the periods that first see diffuse states
};

struct Smoothed {
  Output mean;
  Output open;  // not zero for a state that the data do not identify
  Output cov = {};
  Output signal_var = {};  // by series
  Output shock = {};
  Output shock_cov = {};
};

// Paths of the states given the data, and the standard normal numbers that they are made from.
struct Draws {
  Index count;
  const double* normals;  // by draw and period: for the shocks to that state, then for the errors
  double* states;
  Output open;
};

// Stretches of periods, each of which begins in a state x and has
//
//     signals = basis x + effects (1, δ) + η,      0 = mixing signals + v,      end = C x + shock.
//
// In the comments the first three are B, Z and U. The first signal is -1, so that the first column
// of U can hold the data.
template <typename Array>
struct StretchArrays {
  Array basis;
  Array effects;
  Array signal_cov;  // of η
  Array with_end;    // of η with the shock
  Array mixing;
  Array cells_cov;  // of v
  Array carry;      // the entries of C that `carried` lists
  Array shocks;     // and those of the shock's covariance that `shocked` does
  Array means;      // the first state's slopes on (1, δ)
  Array cov;
};

struct Stretches : StretchArrays<Input> {
  Index count = 0;
  Index cells = 0;
  Index signals = 0;
  Index states = 0;
  Index columns = 0;        // of (1, δ)
  Index first_carried = 0;  // C is the identity for earlier states
  std::vector<std::pair<Index, Index>> carried;
  std::vector<std::pair<Index, Index>> shocked;
};

// By stretch, what it takes to estimate the rounding error: variances, and the cells' 1 / F.
struct Strain {
  Output states;
  Output cells;
  Output precisions;
};

// Without the constant. The error is that of δ alone.
Rounded loglik(const Stretches& all, const Strain& strain, const StretchArrays<Output>* gradient);

using Clear = std::function<void()>;  // sets the outputs back to zero

// The likelihood of an impossible system is -inf. With `fallback`, a result that may have lost half
// of its digits gives way to that of the square-root filter. `gradient` may be null.
Rounded loglik(const System& system, bool fallback, const Clear& clear, const Gradient* gradient);
Rounded kalman_filter(const System& system, bool fallback, const Clear& clear, const Filtered& out);
Rounded kalman_smoother(const System& system, bool fallback, const Clear& clear,
                        const Smoothed& out);
// The likelihood is that of the data less the last draw's simulated data.
Rounded simulation_smoother(const System& system, bool fallback, const Clear& clear,
                            const Draws& out);

}  // namespace ssfactor
