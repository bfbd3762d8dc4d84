// Strategies and the closed loop.
#include <chrono>

#include "dopt/experiment/experiment.hpp"
#include "dopt/loop/switching.hpp"
#include "dopt/mapping/ensemble_design.hpp"
#include "dopt/planner/look_ahead.hpp"
#include "fast_call.hpp"
#include "rows.hpp"

namespace dopt::bindings {
namespace {

using SharedExperiment = Guarded<Experiment>;

py::object ask(SharedExperiment& self, Arguments /*none*/) {
  const auto experiment = self.access();
  const bool is_long = !experiment->has_asked() && experiment->asks_slowly();
  return new_array(release_gil_if(is_long, [&]() -> const Vector& { return experiment->ask(); }));
}

// (response, stimulus or None) → Status
py::object tell(SharedExperiment& self, Arguments arguments) {
  const auto experiment = self.access();
  const Model& model = experiment->learner().model();
  const bool as_asked = arguments[1] == Py_None;
  const double* r = plain_data(arguments[0], model.n_units);
  const double* u = as_asked ? nullptr : plain_data(arguments[1], model.n_inputs);
  if (r == nullptr || (u == nullptr && !as_asked)) return not_plain();
  const Status status = release_gil_if(model.n_regressors() + model.n_units > 500, [&] {
    const VectorMap response(r, model.n_units);
    return as_asked ? experiment->tell(response)
                    : experiment->tell(response, VectorMap(u, model.n_inputs));
  });
  return py::int_(static_cast<int>(status));
}

void tell_rows(SharedExperiment& self, RowsView stimuli, RowsView responses) {
  const auto experiment = self.access();
  const WithoutGil released;
  for_each_step(stimuli, responses, 0,
                [&](Index, VectorView u, VectorView r) { experiment->tell(r, u); });
}

// Takes up to `steps` steps, but returns after a tenth of a second so that Python can see
// signals and show progress. Row t of `errors`, if any, gets that step's three errors.
Index run(SharedExperiment& self, Guarded<Network>& plant, Index steps,
          std::optional<double> tolerance, Eigen::Ref<Rows> errors) {
  using Clock = std::chrono::steady_clock;
  const auto experiment = self.access();
  const auto network = plant.access();
  if (errors.size() > 0) check_shape("errors", errors.rows(), errors.cols(), steps, 3);
  const WithoutGil released;
  const auto pause = Clock::now() + std::chrono::milliseconds(100);
  Index done = 0;
  while (done < steps && !(tolerance && experiment->has_reached(*tolerance))) {
    experiment->step(*network);
    if (errors.size() > 0) {
      const auto [of_weights, of_noise] = experiment->errors(*network);
      errors.row(done) << of_weights, of_noise, experiment->goal_error(*network);
    }
    ++done;
    if (Clock::now() > pause) break;
  }
  return done;
}

std::array<Index, Guard::kAlarms> alarms(SharedExperiment& self) {
  const Guard* guard = self.access()->guard();
  return guard != nullptr ? guard->alarms() : Guard::kNoAlarms;
}

// Returns the guard's verdict on the step, and its lost unit.
std::pair<int, Index> imagine(SharedExperiment& self) {
  const auto experiment = self.access();
  const Verdict verdict = experiment->imagine();
  return {static_cast<int>(verdict),
          experiment->guard() != nullptr ? experiment->guard()->alarms()[Guard::kLost] : -1};
}

void bind_strategy(py::module_& module) {
  py::enum_<Rule>(module, "Rule", py::module_local())
      .value("maximize", Rule::maximize)
      .value("minimize", Rule::minimize)
      .value("zero", Rule::zero)
      .value("uniform", Rule::uniform)
      .value("vertex", Rule::vertex);
  using Owned = std::unique_ptr<Strategy>;
  py::classh<Strategy>(module, "Strategy", py::module_local())
      .def_static("greedy",
                  [](Index n_inputs, Rule first, Index tau, Rule then, Effort effort) -> Owned {
                    return std::make_unique<GreedyStrategy>(n_inputs, first, tau, then, effort);
                  })
      .def_static("switching",
                  [](Index n_inputs, double hold) -> Owned {
                    return std::make_unique<RandomSwitching>(n_inputs, hold);
                  })
      .def_static("ensembles", []() -> Owned { return std::make_unique<EnsembleDesign>(); })
      .def_static("look_ahead",
                  [](const Model& model, std::optional<Index> horizon, bool a_optimal,
                     VectorView weights, Effort effort, std::shared_ptr<Goal> goal) -> Owned {
                    const auto criterion = a_optimal ? Criterion::a_optimal : Criterion::d_optimal;
                    return std::make_unique<LookAhead>(
                        model,
                        LookAheadOptions{horizon, criterion, weights, effort, std::move(goal)});
                  });
}

}  // namespace

void bind_experiment(py::module_& module) {
  using Self = SharedExperiment;
  bind_strategy(module);
  module.attr("verdicts") = std::vector<std::string>{"unchanged", "changed", "none_safe"};
  module.attr("faults") = std::vector<std::string>{"none", "implausible", "frozen", "doubtful"};
  py::class_<Self> type(module, "Experiment", py::module_local());
  def_fast<ask, 0>(type, "ask");
  def_fast<tell, 2>(type, "tell");
  type.def(py::init([](const Model& model, const Belief& prior, double forgetting, Index record,
                       std::unique_ptr<Domain> domain, std::unique_ptr<Strategy> strategy,
                       std::uint64_t seed) {
        return std::make_unique<Self>(Experiment(Learner(model, prior.clone(), forgetting, record),
                                                 std::move(domain), std::move(strategy), seed));
      }))
      .def("belief", [](Self& self) { return self.access()->learner().belief().clone(); })
      .def("judge_by", [](Self& self, const Goal* goal) { self.access()->judge_by(goal); })
      .def("expect_feedback", [](Self& self) { self.access()->expect_feedback(); })
      .def("keep_within",
           [](Self& self, VectorView lower, VectorView upper, double risk, double start,
              std::optional<Vector> operating_point, Index record) {
             self.access()->keep_within({lower, upper, risk, start, std::move(operating_point)},
                                        record);
           })
      .def("alarms", alarms)
      .def("expected_error", [](Self& self) { return self.access()->expected_error(); })
      .def("tell_rows", tell_rows)
      .def("run", run)
      .def("propose", [](Self& self, VectorView u) { self.access()->propose(u); })
      .def("recall", [](Self& self, VectorView u) { self.access()->recall(u); })
      .def("imagine", imagine)
      .def("expect", [](Self& self, RowsView plan) { self.access()->expect(plan); })
      .def("new_trial", [](Self& self) { self.access()->new_trial(); })
      .def("has_asked", [](Self& self) { return self.access()->has_asked(); })
      .def("has_reached",
           [](Self& self, double limit) { return self.access()->has_reached(limit); })
      .def("situation",
           [](Self& self) {
             const auto experiment = self.access();
             const Quadratic quadratic = experiment->quadratic();
             return std::tuple(Matrix(quadratic.h), Vector(quadratic.b), experiment->previous(),
                               experiment->step_seed());
           })
      .def("learns_partial",
           [](Self& self, VectorView y) {
             return self.access()->learner().belief().learns_partial(y);
           })
      .def("counts", [](Self& self) { return self.access()->learner().counts(); })
      .def("estimate",
           [](Self& self) {  // without copying the rest of the belief
             const auto experiment = self.access();
             const Belief& belief = experiment->learner().belief();
             return py::cast(&belief, py::return_value_policy::reference).attr("estimate")();
           })
      .def("outcome",
           [](Self& self) {
             const auto experiment = self.access();
             const Learner& learner = experiment->learner();
             std::optional<Rows> guarded;
             if (experiment->guard()) guarded = experiment->guard()->log().to_rows();
             return std::tuple(learner.belief().clone(), learner.log().to_rows(), learner.counts(),
                               guarded);
           })
      .def("state",
           [](Self& self, bool with_log) {
             const auto experiment = self.access();
             Arrays arrays = saved(*experiment);
             if (with_log) arrays["record"] = experiment->learner().log().to_rows();
             if (with_log && experiment->guard()) {
               arrays["record.guard"] = experiment->guard()->log().to_rows();
             }
             return arrays;
           })
      .def("restore",
           [](Self& self, Arrays arrays) { self.access()->restore({std::move(arrays)}); });
}

}  // namespace dopt::bindings
