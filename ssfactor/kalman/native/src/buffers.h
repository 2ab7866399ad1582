// XLA's buffers, checked, and cut into the members of a batch.
//
// Every buffer has the axes of the batch first, of which an argument may have a length of one.

#pragma once

#include <algorithm>
#include <stdexcept>
#include <string>
#include <vector>

#include "kernels.h"
#include "xla/ffi/api/ffi.h"

namespace ssfactor {

namespace ffi = xla::ffi;

using Shape = std::vector<Index>;

inline void require(bool condition, const char* problem) {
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

  // Rows and columns in a square matrix of this size.
  std::vector<std::pair<Index, Index>> positions(Index limit) const {
    require(shape.size() == 2 && shape[1] == 2, "positions must be pairs");
    const auto fits = [&](double x) { return x >= 0 && x < static_cast<double>(limit); };
    require(std::all_of(data, data + size(), fits), "a position is outside the matrix");
    std::vector<std::pair<Index, Index>> pairs(shape[0]);
    for (Index i = 0; i < shape[0]; ++i) pairs[i] = {data[2 * i], data[2 * i + 1]};
    return pairs;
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
  Call(const ffi::RemainingArgs& args, const ffi::RemainingRets& rets, std::size_t n_arguments,
       std::size_t n_results)
      : n_arguments_(n_arguments) {
    require(args.size() == n_arguments && rets.size() == n_results, "wrong number of arrays");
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
    const auto lengths = buffers_[n_arguments_].dimensions();
    require(lengths.size() > 0 && lengths.back() == 2, "the first result must hold two numbers");
    batch_.assign(lengths.begin(), lengths.end() - 1);
  }

  Index members() const { return Part{nullptr, batch_}.size(); }

  Part argument(std::size_t position, Index member) const { return part(position, member); }

  // Cleared.
  Part result(std::size_t position, Index member) const {
    const auto lengths = buffers_[n_arguments_ + position].dimensions();
    Part found = part(n_arguments_ + position, member);
    require(std::equal(batch_.begin(), batch_.end(), lengths.begin()), "a result lacks the batch");
    std::fill_n(found.data, found.size(), 0.0);
    return found;
  }

 private:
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
  std::size_t n_arguments_;
};

// One member of the batch. It hands out the arguments in order, and the results after the first.
struct Member {
  const Call& call;
  Index number;
  Index periods = 0;
  std::size_t n_inputs = 0;
  std::size_t n_outputs = 0;
  bool is_any_wanted = false;

  Part argument(std::size_t position) const { return call.argument(position, number); }
  Input input(const Shape& each) {
    return argument(n_inputs++).by_period<const double>(periods, each);
  }
  Part next() { return call.result(++n_outputs, number); }

  // A result without entries is not wanted.
  Output optional(const Shape& each) {
    const Part part = next();
    is_any_wanted = is_any_wanted || part.size() > 0;
    return part.size() == 0 ? Output{} : part.by_period<double>(periods, each);
  }

  Output every_period(const Shape& each, bool is_needed = true) {
    const Output out = optional(each);
    const bool has_periods = out.varies() || periods == 1;
    require(out.data == nullptr ? !is_needed : has_periods, "a result lacks periods");
    return out;
  }

  Clear clear() const {
    return [this] {
      for (std::size_t position = 1; position <= n_outputs; ++position)
        call.result(position, number);
    };
  }
};

}  // namespace ssfactor
