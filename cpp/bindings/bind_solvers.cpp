// Domains, and solving one quadratic over them.
#include "dopt/base/checks.hpp"
#include "dopt/base/cholesky.hpp"
#include "dopt/domains/ball.hpp"
#include "dopt/domains/box.hpp"
#include "dopt/domains/candidates.hpp"
#include "dopt/domains/embedded.hpp"
#include "dopt/domains/sparse.hpp"
#include "fast_call.hpp"

namespace dopt::bindings {
namespace {

struct Solver {
  explicit Solver(std::unique_ptr<Domain> owned)
      : domain(std::move(owned)),
        solution(domain->size()),
        zero(solution.u),
        factor(padded_square(zero.size())) {}

  std::unique_ptr<Domain> domain;
  Solution solution;
  Vector zero;
  Matrix factor;
};

// (H, b, previous or None, start or None, Effort or None) → (u, value, bound, optimal)
template <bool Maximize>
py::object solve(Solver& solver, Arguments arguments) {
  const Index n = solver.zero.size();
  const auto vector_or_zero = [&](PyObject* argument) {
    return argument == Py_None ? solver.zero.data() : plain_data(argument, n);
  };
  const double* h = plain_data(arguments[0], n, n);
  const double* b = plain_data(arguments[1], n);
  const double* previous = vector_or_zero(arguments[2]);
  const double* start = vector_or_zero(arguments[3]);
  if (h == nullptr || b == nullptr || previous == nullptr || start == nullptr) return not_plain();
  Effort effort = arguments[4] == Py_None ? Effort() : py::handle(arguments[4]).cast<Effort>();
  effort.poll = poll_signals;

  Solution& solution = solver.solution;
  release_gil_if(n > 16, [&] {
    const Quadratic quadratic{Eigen::Map<const Matrix>(h, n, n), VectorMap(b, n)};
    // A maximum is right whenever H's diagonal is not negative, so it need not pay c³ for a check.
    check_quadratic(quadratic, Maximize && n > 128 ? nullptr : &solver.factor);
    check_values("previous", VectorMap(previous, n));
    check_values("start", VectorMap(start, n));
    solver.domain->follow(VectorMap(previous, n));
    solution.u = VectorMap(start, n);
    (*solver.domain.*(Maximize ? &Domain::maximize : &Domain::minimize))(quadratic, effort,
                                                                         solution);
  });
  return py::make_tuple(new_array(solution.u), solution.value, solution.bound, solution.optimal);
}

template <class Kind, class... Parameters>
std::unique_ptr<Domain> make_domain(Parameters... parameters) {
  return std::make_unique<Kind>(parameters...);
}

}  // namespace

void bind_solvers(py::module_& module) {
  py::class_<Effort>(module, "Effort", py::module_local())
      .def(py::init([](std::optional<std::int64_t> budget, std::optional<double> deadline,
                       std::optional<bool> certify) {
        return Effort{budget, deadline, certify, poll_signals};
      }));
  py::classh<Domain>(module, "Domain", py::module_local())
      .def_static("box", make_domain<Box, VectorView, VectorView, VectorView>)
      .def_static("embedded",
                  [](std::unique_ptr<Domain> domain, const std::vector<Index>& chosen,
                     Index size) -> std::unique_ptr<Domain> {
                    const Eigen::Map<const Indices> places(chosen.data(),
                                                           static_cast<Index>(chosen.size()));
                    return std::make_unique<Embedded>(std::move(domain), places, size);
                  })
      .def_static("ball", make_domain<Ball, double, VectorView>)
      .def_static("sparse", make_domain<Sparse, VectorView, Index, Index>)
      .def_static("candidates", make_domain<Candidates, RowsView>);
  py::class_<Solver> type(module, "Solver", py::module_local());
  type.def(py::init<std::unique_ptr<Domain>>());
  def_fast<solve<true>, 5>(type, "maximize");
  def_fast<solve<false>, 5>(type, "minimize");
}

}  // namespace dopt::bindings
