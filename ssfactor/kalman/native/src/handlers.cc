// The kernels as XLA's handlers. They check their buffers, and return errors instead of throwing.
//
// Every buffer has the axes of the batch first, of which an argument may have a length of one.
// An array of the system then has an axis for the periods, also of length one if it does not vary.

#include <algorithm>
#include <functional>
#include <stdexcept>
#include <string>
#include <vector>

#include "batch.h"
#include "kernels.h"
#include "xla/ffi/api/ffi.h"

namespace ssfactor {
namespace {

namespace ffi = xla::ffi;

using Shape = std::vector<Index>;

void require(bool condition, const std::string& problem) {
  if (!condition) throw std::invalid_argument(problem);
}

// A buffer of float64, as one member of the batch sees it.
struct Part {
  double* data;
  Shape shape;

  Index size(std::size_t from = 0) const {
    Index count = 1;
    for (std::size_t axis = from; axis < shape.size(); ++axis) count *= shape[axis];
    return count;
  }

  // `shape` must be (periods or one, *each).
  template <typename Number>
  ByPeriod<Number> by_period(Index periods, Shape each) const {
    const bool varies = !shape.empty() && shape[0] != 1;
    each.insert(each.begin(), varies ? periods : 1);
    require(shape == each, "an array's shape does not fit the design and the data");
    return {data, varies ? size(1) : 0};
  }
};

// The call's first result has the shape (*batch, 2), for the likelihood and its error.
class Call {
 public:
  Call(const ffi::RemainingArgs& args, const ffi::RemainingRets& rets, std::size_t n_results) {
    require(args.size() == kArguments && rets.size() == n_results, "wrong number of arrays");
    for (std::size_t i = 0; i < args.size(); ++i) {
      auto found = args.get<ffi::AnyBuffer>(i);
      require(found.has_value(), "an argument is not an array");
      buffers_.push_back(*found);
    }
    for (std::size_t i = 0; i < rets.size(); ++i) {
      auto found = rets.get<ffi::AnyBuffer>(i);
      require(found.has_value(), "a result is not an array");
      buffers_.push_back(**found);
    }
    const auto lengths = buffers_[kArguments].dimensions();
    require(lengths.size() > 0 && lengths.back() == 2, "the first result must hold two numbers");
    batch_.assign(lengths.begin(), lengths.end() - 1);
  }

  Index members() const { return Part{nullptr, batch_}.size(); }

  Part argument(std::size_t position, Index member) const { return part(position, member); }

  // Cleared.
  Part result(std::size_t position, Index member) const {
    const auto lengths = buffers_[kArguments + position].dimensions();
    Part found = part(kArguments + position, member);
    require(std::equal(batch_.begin(), batch_.end(), lengths.begin()), "a result lacks the batch");
    std::fill_n(found.data, found.size(), 0.0);
    return found;
  }

 private:
  static constexpr std::size_t kArguments = 11;

  Part part(std::size_t position, Index member) const {
    const ffi::AnyBuffer& buffer = buffers_[position];
    const auto lengths = buffer.dimensions();
    require(buffer.element_type() == ffi::DataType::F64, "an array is not float64");
    require(lengths.size() > batch_.size(), "an array has too few axes");
    Part found = {static_cast<double*>(buffer.untyped_data()),
                  Shape(lengths.begin() + batch_.size(), lengths.end())};
    Index step = found.size();
    for (std::size_t axis = batch_.size(); axis-- > 0;) {
      require(lengths[axis] == 1 || lengths[axis] == batch_[axis], "the batches differ");
      found.data += member % batch_[axis] % lengths[axis] * step;
      member /= batch_[axis];
      step *= lengths[axis];
    }
    return found;
  }

  std::vector<ffi::AnyBuffer> buffers_;
  Shape batch_;
};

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

// Hands out the results after the first, in order. One without entries is not wanted.
class Results {
 public:
  Results(const Call& call, Index member, Index periods)
      : call_(call), member_(member), periods_(periods) {}

  Output optional(const Shape& each) {
    const Part part = call_.result(++position_, member_);
    any_ = any_ || part.size() > 0;
    return part.size() == 0 ? Output{} : part.by_period<double>(periods_, each);
  }

  Output every_period(const Shape& each) {
    const Output out = optional(each);
    require(out.data != nullptr && (out.varies() || periods_ == 1), "a result lacks periods");
    return out;
  }

  bool any() const { return any_; }

 private:
  const Call& call_;
  Index member_;
  Index periods_;
  std::size_t position_ = 0;
  bool any_ = false;
};

using Kernel = std::function<Rounded(const System&, Results&)>;

ffi::Error handle(const ffi::RemainingArgs& args, const ffi::RemainingRets& rets, bool stationary,
                  Index loaded, std::size_t n_results, const Kernel& kernel) {
  try {
    const Call call(args, rets, n_results);
    for_each_member(call.members(), [&](Index member) {
      const System system = system_of(call, member, stationary, loaded);
      Results results(call, member, system.periods);
      const Rounded value = kernel(system, results);
      double* out = call.result(0, member).data;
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

ffi::Error loglik_handler(ffi::RemainingArgs args, ffi::RemainingRets rets, bool stationary,
                          int64_t loaded, bool fallback) {
  return handle(args, rets, stationary, loaded, 10, [&](const System& system, Results& results) {
    const auto next = [&](const Shape& each) { return results.optional(each); };
    const Gradient gradient = in_order<Output>(system, next);
    require(system.design.varies() || !gradient.design.varies(), "a slope has too many periods");
    require(system.obs_var.varies() || !gradient.obs_var.varies(), "a slope has too many periods");
    return loglik(system, fallback, results.any() ? &gradient : nullptr);
  });
}

ffi::Error filter_handler(ffi::RemainingArgs args, ffi::RemainingRets rets, bool stationary,
                          int64_t loaded) {
  return handle(args, rets, stationary, loaded, 6, [](const System& system, Results& out) {
    const Index m = system.states;
    require(std::count(system.diffuse, system.diffuse + m, 0.0) == m, "a state is diffuse");
    return kalman_filter(system,
                         {out.every_period({}), out.every_period({m}), out.every_period({m, m}),
                          out.every_period({m}), out.every_period({m, m})});
  });
}

ffi::Error smoother_handler(ffi::RemainingArgs args, ffi::RemainingRets rets, bool stationary,
                            int64_t loaded) {
  return handle(args, rets, stationary, loaded, 7, [](const System& system, Results& out) {
    const Index m = system.states;
    const Index p = system.series;
    return kalman_smoother(
        system, {out.every_period({m}), out.every_period({m, m}), out.every_period({p}),
                 out.every_period({p}), out.every_period({m}), out.every_period({m, m})});
  });
}

auto binding() {
  return ffi::Ffi::Bind()
      .RemainingArgs()
      .RemainingRets()
      .Attr<bool>("stationary")
      .Attr<int64_t>("loaded");
}

}  // namespace
}  // namespace ssfactor

#pragma GCC visibility push(default)

XLA_FFI_DEFINE_HANDLER_SYMBOL(ssfactor_loglik, ssfactor::loglik_handler,
                              ssfactor::binding().Attr<bool>("fallback"));
XLA_FFI_DEFINE_HANDLER_SYMBOL(ssfactor_kalman_filter, ssfactor::filter_handler,
                              ssfactor::binding());
XLA_FFI_DEFINE_HANDLER_SYMBOL(ssfactor_kalman_smoother, ssfactor::smoother_handler,
                              ssfactor::binding());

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
