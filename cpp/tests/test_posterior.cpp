#include "dopt/base/cholesky.hpp"
#include "dopt/posterior/covariance_corner.hpp"
#include "dopt/posterior/row_compressor.hpp"
#include "testing.hpp"

namespace dopt::testing {

// With M₀ = 0 and K₀ = Q₀ = I:  K = I + XᵀX,  M K = YᵀX,  Q = I + YᵀY - M K Mᵀ.
TEST(updates_solve_the_normal_equations) {
  Random random(1);
  for (const Method method : {Method::factored, Method::sherman_morrison}) {
    for (const Index m : {1, 3, 4, 5, 8, 9, 16, 17, 33}) {
      const Index d = m / 2 + 1;
      const Rows x = normal(70, m, random);
      const Rows y = normal(70, d, random);
      Posterior posterior(Rows::Zero(d, m), Vector::Ones(m), Vector::Ones(d), 40, method);
      for (Index t = 0; t < 10; ++t) posterior.update(x.row(t).transpose(), y.row(t).transpose());
      posterior.update_batch(x.bottomRows(60), y.bottomRows(60));

      const Matrix k = Matrix::Identity(m, m) + product(x.transpose(), x);
      const Matrix mk = product(posterior.mean(), k);
      const Matrix explained = product(mk, posterior.mean().transpose());
      CHECK(posterior.precision().isApprox(k, 1e-11));
      CHECK(product(posterior.covariance(), k).isIdentity(1e-11));
      CHECK(mk.isApprox(product(y.transpose(), x), 1e-11));
      CHECK((posterior.scatter() + explained - product(y.transpose(), y)).isIdentity(1e-10));
      CHECK(posterior.dof() == 110);

      for (Index tail = 1; tail <= m; ++tail) {
        Vector out(tail);
        posterior.covariance_product_tail(k.col(m - 1), out);
        CHECK(out.isApprox(Vector::Unit(tail, tail - 1), 1e-10));
      }
    }
  }
}

TEST(reading_the_mean_between_updates_changes_no_bit) {
  Random random(15);
  for (const Index m : {1, 7, 33}) {
    const Index d = m / 2 + 1;
    Posterior unread(Rows::Zero(d, m), Vector::Ones(m), Vector::Ones(d), 40);
    Posterior read = unread;
    Vector predicted(d);
    for (int t = 0; t < 20; ++t) {
      const Vector x = normal(m, 1, random);
      const Vector y = normal(d, 1, random);
      unread.update(x, y);
      read.update(x, y);
      if (t % 3 == 0) read.predict(x, predicted);
      if (t % 2 == 0) CHECK(read.mean() == Posterior(unread).mean());
    }
    CHECK(read.mean() == unread.mean());
    CHECK(read.scatter() == unread.scatter());
  }
}

// A diffuse prior collapses near row m, and the silent regressor makes forgetting observe it.
TEST(a_corner_follows_the_updates_and_regains_its_digits) {
  Random random(14);
  for (const Index size : {5, 130}) {
    for (const double keep : {1.0, 0.98}) {
      const Index m = size + 3;
      Posterior posterior(Rows::Zero(1, m), Vector::Constant(m, 1e-6), Vector::Ones(1), 3);
      CovarianceCorner corner(size);
      Matrix exact(size, size);
      for (Index t = 0; t < 500; ++t) {
        const Matrix& followed = corner.get(posterior);
        posterior.covariance_corner(exact);
        const bool catching_up = size > 100 && t > m - 10 && t < m + 10;
        for (Index j = 0; j < size; ++j) {
          for (Index i = 0; i < size; ++i) {
            const double scale = std::sqrt(exact(i, i) * exact(j, j));
            CHECK(std::abs(followed(i, j) - exact(i, j)) < (catching_up ? 1e-5 : 1e-11) * scale);
          }
        }
        Vector x = normal(m, 1, random);
        x[m - 2] = 0;
        posterior.update(x, Vector::Zero(1), keep);
        corner.follow(posterior);
        Snapshot carried;
        corner.save(carried, "H");
        CHECK(size < 100 || carried.has("H"));  // so the next step rebuilds nothing
      }
    }
  }
}

TEST(a_triangle_keeps_the_gram_matrix_of_rank_deficient_rows) {
  Random random(2);
  for (const Index width : {1, 7, 8, 9, 24, 25, 33, 70}) {
    const Matrix rows = product(normal(75, 5, random), normal(5, width, random));
    RowCompressor compressor(width);
    for (Index t = 0; t < rows.rows(); ++t) compressor.add(Vector(rows.row(t)), Vector());
    const Matrix r = compressor.triangle();
    CHECK(r.isUpperTriangular(0));
    CHECK(product(r.transpose(), r).isApprox(product(rows.transpose(), rows), 1e-13));
  }
}

TEST(cholesky_reproduces_its_matrix_and_stops_at_a_bad_pivot) {
  Random random(3);
  for (Index n = 1; n <= 42; ++n) {
    Matrix a = gram(n, n + 3, random);
    const Matrix l = cholesky_of(a);
    CHECK(product(l, l.transpose()).isApprox(a, 1e-13));
    a(n / 2, n / 2) = -1;
    CHECK(cholesky_of(a).cols() == n / 2);
  }
}

}  // namespace dopt::testing
