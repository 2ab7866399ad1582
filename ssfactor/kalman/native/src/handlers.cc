// The kernels as XLA's handlers. They check their buffers, and return errors instead of throwing.
//
// An array of the system has an axis for the periods, of length one if it does not vary.

#include "batch.h"
#include "buffers.h"

namespace ssfactor {
namespace {

constexpr std::size_t kOfSystem = 11;  // arguments

// The nine arrays in the order of `Arrays`. `next` takes the shape of one period.
template <typename Array, typename Next>
Arrays<Array> in_order(const System& system, Next next) {
  const Index p = system.series;
  const Index m = system.states;
  return {next({p}),    next({p, m}), next({p}), next({p}),   next({m, m}),
          next({m, m}), next({m}),    next({m}), next({m, m})};
}

// The arguments are those arrays, then `observed` and `diffuse`.
System system_of(const Call& call, Index member, bool stationary, Index loaded) {
  const Shape values = call.argument(0, member).shape;
  const Shape design = call.argument(1, member).shape;
  require(values.size() == 2 && design.size() == 3, "the data or the design have the wrong rank");
  System system;
  system.periods = values[0];
  system.series = values[1];
  system.states = design[2];
  require(std::min({system.periods, system.series, system.states}) > 0, "the system is empty");
  std::size_t position = 0;
  const auto next = [&](const Shape& each) {
    return call.argument(position++, member).by_period<const double>(system.periods, each);
  };
  static_cast<Arrays<Input>&>(system) = in_order<Input>(system, next);
  system.observed_by_series = call.argument(position, member).shape.back() != 1;
  system.observed = next({system.observed_by_series ? system.series : 1});
  system.diffuse = next({system.states}).data;
  system.stationary = stationary;
  system.loaded = loaded;
  return system;
}

// One member of the batch. It hands out the results after the first, in order.
struct Member {
  const Call& call;
  Index number;
  System system;
  bool fallback;
  std::size_t position = 0;
  bool is_any_wanted = false;

  Part next() { return call.result(++position, number); }

  // A result without entries is not wanted.
  Output optional(const Shape& each) {
    const Part part = next();
    is_any_wanted = is_any_wanted || part.size() > 0;
    return part.size() == 0 ? Output{} : part.by_period<double>(system.periods, each);
  }

  Output every_period(const Shape& each, bool is_needed = true) {
    const Output out = optional(each);
    const bool has_periods = out.varies() || system.periods == 1;
    require(out.data == nullptr ? !is_needed : has_periods, "a result lacks periods");
    return out;
  }

  Clear clear() const {
    return [this] {
      for (std::size_t each = 1; each <= position; ++each) call.result(each, number);
    };
  }
};

Rounded loglik_of(Member& member) {
  const System& system = member.system;
  const auto next = [&](const Shape& each) { return member.optional(each); };
  const Gradient gradient = in_order<Output>(system, next);
  require(system.design.varies() || !gradient.design.varies(), "a slope has too many periods");
  require(system.obs_var.varies() || !gradient.obs_var.varies(), "a slope has too many periods");
  return loglik(system, member.fallback, member.clear(),
                member.is_any_wanted ? &gradient : nullptr);
}

Rounded filter_of(Member& out) {
  const Index m = out.system.states;
  const auto moments = [&] {
    return Moments{out.every_period({m}), out.every_period({m, m}),
                   out.every_period({m, m}, false)};
  };
  const Filtered parts = {out.every_period({}), moments(), moments(), out.optional({})};
  require(parts.early_error.data != nullptr, "a result is missing");
  return kalman_filter(out.system, out.fallback, out.clear(), parts);
}

Rounded smoother_of(Member& out) {
  const Index m = out.system.states;
  const Smoothed parts = {out.every_period({m}),    out.every_period({m}),
                          out.every_period({m, m}), out.every_period({out.system.series}),
                          out.every_period({m}),    out.every_period({m, m})};
  return kalman_smoother(out.system, out.fallback, out.clear(), parts);
}

Rounded draws_of(Member& out) {
  const System& system = out.system;
  const Part normals = out.call.argument(kOfSystem, out.number);
  const Part states = out.next();
  const Index count = normals.shape[0];
  require(normals.shape == Shape{count, system.periods, system.states + system.series} &&
              states.shape == Shape{count, system.periods, system.states},
          "the draws' shapes do not fit the system");
  const Draws draws = {count, normals.data, states.data, out.every_period({system.states})};
  return simulation_smoother(system, out.fallback, out.clear(), draws);
}

template <Rounded (*Kernel)(Member&), std::size_t Arguments, std::size_t Results>
ffi::Error handle(ffi::RemainingArgs args, ffi::RemainingRets rets, bool stationary, int64_t loaded,
                  bool fallback) {
  try {
    const Call call(args, rets, Arguments, Results);
    for_each_member(call.members(), [&](Index number) {
      Member member = {call, number, system_of(call, number, stationary, loaded), fallback};
      const Rounded value = Kernel(member);
      double* out = call.result(0, number).data;
      out[0] = value.loglik;
      out[1] = value.error;
    });
  } catch (const std::invalid_argument& error) {
    return ffi::Error::InvalidArgument(std::string("ssfactor's kernel: ") + error.what());
  } catch (const std::bad_alloc&) {
    return {ffi::ErrorCode::kResourceExhausted, "ssfactor's kernel ran out of memory"};
  } catch (const std::exception& error) {
    return ffi::Error::Internal(std::string("ssfactor's kernel: ") + error.what());
  }
  return ffi::Error::Success();
}

auto binding() {
  return ffi::Ffi::Bind()
      .RemainingArgs()
      .RemainingRets()
      .Attr<bool>("stationary")
      .Attr<int64_t>("loaded")
      .Attr<bool>("fallback");
}

}  // namespace

#pragma GCC visibility push(default)

XLA_FFI_DEFINE_HANDLER_SYMBOL(ssfactor_loglik, (handle<loglik_of, kOfSystem, 10>), binding());
XLA_FFI_DEFINE_HANDLER_SYMBOL(ssfactor_kalman_filter, (handle<filter_of, kOfSystem, 9>), binding());
XLA_FFI_DEFINE_HANDLER_SYMBOL(ssfactor_kalman_smoother, (handle<smoother_of, kOfSystem, 7>),
                              binding());
XLA_FFI_DEFINE_HANDLER_SYMBOL(ssfactor_simulation_smoother, (handle<draws_of, kOfSystem + 1, 3>),
                              binding());

// The widest instructions that this processor has: 0 for the baseline, 1 for AVX2, 2 for AVX-512.
extern "C" int ssfactor_instructions() {
#ifdef __x86_64__
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 0;
  return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") ? 2 : 1;
#else
  return 0;
#endif
}

#pragma GCC visibility pop

}  // namespace ssfactor
