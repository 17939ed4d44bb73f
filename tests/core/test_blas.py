from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import ThreadpoolController, threadpool_limits

from streamcc.core.blas import one_blas_thread


def test_callers_that_overlap_leave_the_threads_as_they_found_them():
    blas = ThreadpoolController().select(user_api="blas")

    def threads():
        return [each["num_threads"] for each in blas.info()]

    with ThreadPoolExecutor(1) as a, ThreadPoolExecutor(1) as b:
        before, first, second = threads(), one_blas_thread(), one_blas_thread()
        a.submit(first.__enter__).result()
        b.submit(second.__enter__).result()
        a.submit(first.__exit__, None, None, None).result()
        b.submit(second.__exit__, None, None, None).result()
        assert threads() == before
        with threadpool_limits(1, "blas"):
            assert set(threads()) <= {1}
