! What flang's code asks of the runtime: its loops, threadprivate, and reductions without atomics.
program flang
  use omp_lib
  implicit none
  integer, save :: mine = 5
  !$omp threadprivate(mine)
  integer(omp_nest_lock_kind) :: lock
  integer :: i, total, visits(50), count, threads

  call omp_init_nest_lock(lock)
  do threads = 1, 7
    do count = 0, 50, 5
      total = 0
      visits = 0
      !$omp parallel num_threads(threads)
      mine = omp_get_thread_num()
      !$omp do reduction(+: total)
      do i = 1, count
        total = total + i
      end do
      !$omp do schedule(dynamic, 3)
      do i = count, 1, -1
        call omp_set_nest_lock(lock)
        visits(i) = visits(i) + 1
        call omp_unset_nest_lock(lock)
      end do
      if (mine /= omp_get_thread_num()) error stop 1
      !$omp end parallel
      if (total /= count * (count + 1) / 2) error stop 2
      if (any(visits(:count) /= 1) .or. any(visits(count + 1:) /= 0)) error stop 3
    end do
  end do
  call omp_destroy_nest_lock(lock)
end program
