// The kernels as XLA's handlers. They check their buffers, and return errors instead of throwing.
//
// An array of the system has an axis for the periods, of length one if it does not vary.

#include "batch.h"
#include "buffers.h"

namespace ssfactor {
namespace {

// The nine arrays in the order of `Arrays`. `next` takes the shape of one period.
template <typename Array, typename Next>
Arrays<Array> in_order(const System& system, Next next) {
  const Index p = system.series;
  const Index m = system.states;
  return {next({p}),    next({p, m}), next({p}), next({p}),   next({m, m}),
          next({m, m}), next({m}),    next({m}), next({m, m})};
}

// The arguments are those arrays, then `observed` and `diffuse`.
System system_of(Member& member, bool stationary, Index loaded) {
  const Shape values = member.argument(0).shape;
  const Shape design = member.argument(1).shape;
  require(values.size() == 2 && design.size() == 3, "the data or the design have the wrong rank");
  System system;
  system.periods = member.periods = values[0];
  system.series = values[1];
  system.states = design[2];
  require(std::min({system.periods, system.series, system.states}) > 0, "the system is empty");
  const auto next = [&](const Shape& each) { return member.input(each); };
  static_cast<Arrays<Input>&>(system) = in_order<Input>(system, next);
  system.observed_by_series = member.argument(9).shape.back() != 1;
  system.observed = next({system.observed_by_series ? system.series : 1});
  system.diffuse = next({system.states}).data;
  system.stationary = stationary;
  system.loaded = loaded;
  return system;
}

Rounded loglik_of(Member& member, const System& system, bool fallback) {
  const auto next = [&](const Shape& each) { return member.optional(each); };
  const Gradient gradient = in_order<Output>(system, next);
  require(system.design.varies() || !gradient.design.varies(), "a slope has too many periods");
  require(system.obs_var.varies() || !gradient.obs_var.varies(), "a slope has too many periods");
  return loglik(system, fallback, member.clear(), member.is_any_wanted ? &gradient : nullptr);
}

Rounded filter_of(Member& out, const System& system, bool fallback) {
  const Index m = system.states;
  const auto moments = [&] {
    return Moments{out.every_period({m}), out.every_period({m, m}),
                   out.every_period({m, m}, false)};
  };
  const Filtered parts = {out.every_period({}), moments(), moments(), out.optional({})};
  require(parts.early_error.data != nullptr, "a result is missing");
  return kalman_filter(system, fallback, out.clear(), parts);
}

Rounded smoother_of(Member& out, const System& system, bool fallback) {
  const Index m = system.states;
  const Smoothed parts = {out.every_period({m}),    out.every_period({m}),
                          out.every_period({m, m}), out.every_period({system.series}),
                          out.every_period({m}),    out.every_period({m, m})};
  return kalman_smoother(system, fallback, out.clear(), parts);
}

Rounded draws_of(Member& out, const System& system, bool fallback) {
  const Part normals = out.argument(11);
  const Part states = out.next();
  const Index count = normals.shape[0];
  require(normals.shape == Shape{count, system.periods, system.states + system.series} &&
              states.shape == Shape{count, system.periods, system.states},
          "the draws' shapes do not fit the system");
  const Draws draws = {count, normals.data, states.data, out.every_period({system.states})};
  return simulation_smoother(system, fallback, out.clear(), draws);
}

// The arguments are the ten arrays in their order, and then the two lists of positions.
Rounded stretches_of(Member& member) {
  const Shape basis = member.argument(0).shape;
  const Shape effects = member.argument(1).shape;
  const Shape mixing = member.argument(4).shape;
  require(basis.size() == 3 && effects.size() == 3 && mixing.size() == 3, "a rank is wrong");
  Stretches all;
  const Index count = member.periods = all.count = basis[0];
  const Index k = all.signals = basis[1];
  const Index m = all.first_carried = all.states = basis[2];
  const Index n = all.cells = mixing[1];
  const Index c = all.columns = effects[2];
  require(std::min({count, k, m, n, c}) > 0, "the system is empty");
  all.carried = member.argument(10).positions(m);
  all.shocked = member.argument(11).positions(m);
  for (const auto& [i, j] : all.carried) all.first_carried = std::min({all.first_carried, i, j});
  const Shape carry = {static_cast<Index>(all.carried.size())};
  const Shape shocks = {static_cast<Index>(all.shocked.size())};
  const auto in_turn = [&](auto next) -> StretchArrays<decltype(next(carry))> {
    return {next({k, m}), next({k, c}), next({k, k}), next({k, m}), next({n, k}),
            next({n, n}), next(carry),  next(shocks), next({m, c}), next({m, m})};
  };
  static_cast<StretchArrays<Input>&>(all) =
      in_turn([&](const Shape& x) { return member.input(x); });
  const auto gradient = in_turn([&](const Shape& each) { return member.optional(each); });
  const bool is_wanted = member.is_any_wanted;
  const auto fits = [&](const Output& out, const Shape& each) {
    return each[0] == 0 || (out.data != nullptr && (out.varies() || count == 1));
  };
  require(!is_wanted || (fits(gradient.carry, carry) && fits(gradient.shocks, shocks)),
          "a slope is missing");
  const Strain strain = {member.every_period({m}), member.every_period({n}),
                         member.every_period({n})};
  return loglik(all, strain, is_wanted ? &gradient : nullptr);
}

template <typename Kernel>
ffi::Error handle(const ffi::RemainingArgs& args, const ffi::RemainingRets& rets,
                  std::size_t n_arguments, std::size_t n_results, Kernel kernel) {
  try {
    const Call call(args, rets, n_arguments, n_results);
    for_each_member(call.members(), [&](Index number) {
      Member member = {call, number};
      const Rounded value = kernel(member);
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

using OfSystem = Rounded(Member&, const System&, bool fallback);

template <OfSystem* Kernel, std::size_t Arguments, std::size_t Results>
ffi::Error of_system(ffi::RemainingArgs args, ffi::RemainingRets rets, bool stationary,
                     int64_t loaded, bool fallback) {
  return handle(args, rets, Arguments, Results, [&](Member& member) {
    return Kernel(member, system_of(member, stationary, loaded), fallback);
  });
}

ffi::Error of_stretches(ffi::RemainingArgs args, ffi::RemainingRets rets) {
  return handle(args, rets, 12, 14, stretches_of);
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

XLA_FFI_DEFINE_HANDLER_SYMBOL(ssfactor_loglik, (of_system<loglik_of, 11, 10>), binding());
XLA_FFI_DEFINE_HANDLER_SYMBOL(ssfactor_kalman_filter, (of_system<filter_of, 11, 9>), binding());
XLA_FFI_DEFINE_HANDLER_SYMBOL(ssfactor_kalman_smoother, (of_system<smoother_of, 11, 7>), binding());
XLA_FFI_DEFINE_HANDLER_SYMBOL(ssfactor_simulation_smoother, (of_system<draws_of, 12, 3>),
                              binding());

XLA_FFI_DEFINE_HANDLER_SYMBOL(ssfactor_stretches, of_stretches,
                              ffi::Ffi::Bind().RemainingArgs().RemainingRets());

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
