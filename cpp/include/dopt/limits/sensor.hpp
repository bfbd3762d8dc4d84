// A hidden Markov filter for the state of one sensor. With y̅ the predicted drive, s the scale of
// its error and e the last reading's innovation, a reading is drawn from
//
//   healthy   Student(y̅, s)
//   jump      Cauchy(y̅, the unit's room)       the first reading of whatever follows
//   garbage   the same, again and again
//   dead      Student(the last reading, s)     it no longer follows the plant, but still has noise
//   stuck     the last reading, exactly
//   shifted   Student(y̅ + e, s and a drift)    the plant was upset, or the sensor has a new zero
//
// and then rounded to the sensor's resolution. Every state can be left, so none is a trap.
#pragma once

#include <array>

#include "dopt/base/types.hpp"

namespace dopt {

// Why a reading was set aside. A doubtful one is a repeat that may yet prove frozen. The values are
// part of the file format.
enum class Fault { none = 0, implausible = 1, frozen = 2, doubtful = 3 };

// What is known of a reading before it comes, as a drive.
struct Expectation {
  double predicted;  // NaN if the model cannot tell
  double noise;      // the model's variance of it, or else zero
  double leverage;   // xᵀPx, or else zero
  double room;       // from the unit's level to the nearer limit; zero if it has none
  double amplitude;  // of the stimulus, as a share of its range
  double memory;     // the steps within which a stimulus shows
  bool starts_trial;
};

class Sensor {
 public:
  // `start` is the amplitude that the user vouches for.
  explicit Sensor(double start);

  struct Finding {
    Fault fault = Fault::none;  // if any, the reading is not learned
    Fault alarm = Fault::none;  // a fault that is now beyond question
    bool is_news = true;        // else forecasts start from the prediction in its place
    bool is_jump = false;       // the steps before were off by about as much as this prediction
    bool is_new_level = false;  // it ends a run of implausible readings, which were true
  };
  Finding judge(double reading, const Expectation& expected);
  void miss() { unaided_ += 1; }

  bool is_implausible() const { return implausible_for_ > 0; }
  // How far the last reading was above its prediction, if it was not news.
  double offset() const { return offset_; }
  // Whether that offset is more likely the plant's doing than the sensor's.
  bool is_offset_likely() const;
  // The recent mean of innovation² / (1 + leverage).
  double innovation_variance() const { return variance_; }
  void widen(double variance);
  // The amplitude up to which the readings would have shown any danger.
  double ceiling() const;

  // Its state, in the order of the file format.
  static constexpr std::size_t kFields = 27;
  std::array<double*, kFields> fields();

 private:
  enum State { kHealthy, kJump, kGarbage, kDead, kStuck, kShifted, kStates };
  using ByState = Eigen::Array<double, kStates, 1>;

  ByState likelihoods(double reading, double innovation, const Expectation& expected) const;
  double chance_of_repeat(const Expectation& expected) const;
  void update(const ByState& likelihoods);
  Finding believe(double reading, double run, const Expectation& expected);
  Finding settle_at(double reading, const Expectation& expected);
  Finding set_aside();
  bool is_long_run() const;
  double size(const Expectation& expected) const;

  ByState probabilities_;
  double last_ = 0;        // the last reading
  double innovation_ = 0;  // its innovation, and the change in that
  double drift_ = 0;
  double offset_ = 0;
  double unaided_ = 0;          // steps since a reading was news
  double implausible_for_ = 0;  // steps in a row
  double doubtful_for_ = 0;
  double shifted_for_ = 0;  // those of them, in a row, at which the sensor most likely worked

  // Of the readings that were believed.
  double believed_ = 0;  // the last
  double lowest_ = 0;
  double highest_ = 0;
  double count_ = 0;
  double changes_ = 0;
  double resolution_ = 0;  // the least change
  double variance_ = 0;

  double repeats_ = 0;        // in the present run of equal readings
  double usual_repeats_ = 0;  // the recent mean of those before a believed change
  double amplitude_ = 0;      // the largest so far
  double untried_ = 0;        // steps until a stimulus far beyond those has shown what it does
  double relearning_ = 0;     // steps until the model has had time to learn a new level
  double answered_;           // the same, when the reading last changed
};

}  // namespace dopt
