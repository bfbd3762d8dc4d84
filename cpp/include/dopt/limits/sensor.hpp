// Decides, reading by reading, whether one sensor can be believed.
//
// A reading far from both the prediction and the last good one is implausible, until later ones
// confirm it by moving on from there as a plant does. A reading that repeats is frozen once that is
// beyond chance for this sensor, once the model has moved well away from it, or once it has ignored
// stimuli far larger than any it ever answered.
#pragma once

#include "dopt/base/types.hpp"

namespace dopt {

// Why a reading was set aside. A doubtful one is a repeat that may yet prove frozen. The values are
// part of the file format.
enum class Fault { none = 0, implausible = 1, frozen = 2, doubtful = 3 };

// How a stimulus compares with those before it.
struct Excitation {
  double size;      // in units of one that any working sensor shows, if it goes on for `memory`
  double memory;    // in steps
  bool is_untried;  // a recent one was far beyond all earlier ones, so anything may come
};

// What is known of a reading before it comes, in the response's own units.
struct Expectation {
  static constexpr double kDeviations = 6;

  // A model that is `rough` can tell a wild reading, and one that is `good` can run on its own.
  enum class Basis { new_trial, no_model, rough, good } basis;
  double predicted;
  double low;  // kDeviations below and above that
  double high;
  double room;  // from the first level to the nearer limit; infinite if there is none
  Excitation excitation;

  bool has_model() const { return basis >= Basis::rough; }
  double deviation() const { return has_model() ? (high - low) / (2 * kDeviations) : 0; }
};

class Sensor {
 public:
  struct Finding {
    Fault fault = Fault::none;  // if any, the reading is not learned
    Fault alarm = Fault::none;  // a fault that is now beyond question
    bool is_news = true;        // else the prediction is the better guess of the plant's state
    double doubt = 0;       // the multiple of reading - prediction by which forecasts may be off
    double jump = 0;        // by which the guesses of the steps before were off
    bool outvotes = false;  // the few readings before this one were wrong
  };
  // A reading `on_edge` is at an end of the nonlinearity's range, where it may well stay.
  Finding judge(double reading, bool on_edge, const Expectation& expected);
  void miss() { stale_ += 1; }

  static constexpr Index kFields = 26;
  void save(VectorRef fields) const;
  void restore(VectorView fields);

 private:
  Finding judge_repeat(const Expectation& expected);
  Finding judge_suspect(double reading, const Expectation& expected);
  Finding accept(double reading, const Expectation& expected);
  Finding revoke(double reading);
  void end_run(const Expectation& expected);
  void extend_run(const Expectation& expected);
  bool repeats_beyond_chance() const;
  bool can_run_alone(const Expectation& expected) const;
  bool is_switched_off(const Expectation& expected) const;
  bool is_extreme() const { return last_ == lowest_ || last_ == highest_; }
  double excess(double reading, const Expectation& expected) const;
  double tolerance(const Expectation& expected) const;
  double surprise(double reading, const Expectation& expected) const;
  double span() const { return highest_ - lowest_; }
  template <class Self>
  static auto fields_of(Self& s);

  double last_ = 0;              // as told
  double largest_stimulus_ = 0;  // as an Excitation's size

  // Of the readings that were believed.
  double count_ = 0;
  double trusted_ = 0;  // the last
  double lowest_ = 0;
  double highest_ = 0;
  double resolution_ = 0;   // their least change, or 0 before the first
  double peak_excess_ = 0;  // it fades
  double stale_ = 0;        // steps since one was news
  double all_repeats_ = 0;
  double longest_run_ = 0;
  double last_run_ = 0;
  double hold_ = 0;  // the repeats between two samples, if it is read more often than it measures

  // Of the present run of equal readings.
  double run_ = 0;
  double noise_ = 0;     // as it was before the run, with what the model lately erred by over runs
  double answered_ = 0;  // the largest stimulus before the run
  double evidence_ = 0;  // -log of the run's chance
  double ignored_ = 0;   // steps with far larger stimuli
  double thaw_ = 0;      // if it is frozen, the steps for which the model must yet agree with it
  double clipped_at_ = 1e300;  // the extreme at which it once stuck

  // Of the present run of implausible readings.
  double suspects_ = 0;
  double first_suspect_ = 0;
  double last_surprise_ = 0;
  double unconfirmed_ = 0;  // how many readings in a row must yet confirm it
  double upset_ = 0;        // the jump, once they have
  double probation_ = 0;    // and then the readings that are obeyed but not yet learned
};

}  // namespace dopt
