// The posterior's kernels against what the hardware allows.
#include "dopt/posterior/posterior.hpp"
#include "limits.hpp"

namespace dopt::bench {
namespace {

Posterior diffuse(Index d, Index m, Method method) {
  return {Rows::Zero(d, m), Vector::Constant(m, 1e-4), Vector::Ones(d), static_cast<double>(d + 2),
          method};
}

// With noise-free rows, each row that was learned must be predicted.
void require_learned(const Posterior& posterior, const Rows& x, const Rows& y) {
  Vector predicted(y.cols());
  posterior.predict(x.row(0).transpose(), predicted);
  require(predicted.isApprox(y.row(0).transpose(), 1e-3), "the posterior missed its own data");
}

}  // namespace

void bench_update(const Options& options) {
  std::printf("\nOne update, against one multiply-add pass over the state\n");
  std::printf("%6s %6s %10s %10s %10s %14s\n", "d", "m", "limit", "factored", "plain",
              "factored/limit");
  Random random(1);
  for (const Index m : {8, 32, 128, 256, 512, 1000, 2000}) {
    if (options.quick && m > 128) break;
    const Index d = m / 2;
    const Index count = std::clamp<Index>(20'000'000 / (m * m), 16, 256);
    const Rows x = normal_rows(count, m, random);
    const Rows y = x * normal_rows(m, d, random);
    Stream stream(m * (m + 1) / 2 + d * m + d * (d + 1) / 2);
    Posterior factored = diffuse(d, m, Method::factored);
    Posterior plain = diffuse(d, m, Method::sherman_morrison);
    const auto learn = [&](Posterior& posterior) {
      for (Index t = 0; t < count; ++t)
        posterior.update(x.row(t).transpose(), y.row(t).transpose());
    };
    const auto limit = [&] {
      for (Index t = 0; t < count; ++t) stream.pass();
    };
    const auto times =
        race(options.quick ? 2 : 31, {limit, [&] { learn(factored); }, [&] { learn(plain); }});
    stream.check();
    require_learned(factored, x, y);
    require_learned(plain, x, y);
    const auto per = static_cast<double>(count);
    std::printf("%6td %6td %10.3f %10.3f %10.3f %14.2f\n", d, m, times[0] / per, times[1] / per,
                times[2] / per, times[1] / times[0]);
  }
}

void bench_batch(const Options& options) {
  std::printf("\nA batch, per row, against the (m + d)² multiply-adds of its QR at full speed\n");
  std::printf("%6s %6s %10s %10s %12s\n", "d", "m", "limit", "batch", "batch/limit");
  Random random(2);
  const Index count = options.quick ? 1000 : 50'000;
  for (const Index m : {32, 128}) {
    const Index d = m / 2;
    const Rows x = normal_rows(count, m, random);
    const Rows y = x * normal_rows(m, d, random);
    Posterior posterior = diffuse(d, m, Method::factored);
    const auto limit = [&] { multiply_adds(count * (m + d) * (m + d)); };
    const auto times = race(options.quick ? 1 : 7, {limit, [&] { posterior.update_batch(x, y); }});
    require_learned(posterior, x, y);
    const auto per = static_cast<double>(count);
    std::printf("%6td %6td %10.3f %10.3f %12.2f\n", d, m, times[0] / per, times[1] / per,
                times[1] / times[0]);
  }
}

}  // namespace dopt::bench
