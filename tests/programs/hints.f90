! Prints what the hints return: the PU is -1 on another runtime, where no policy is refused.
program hints
  use marcel
  implicit none
  integer :: pu, known, unknown

  !$omp parallel num_threads(3)
  call marcel_set_load(5)
  !$omp single
  pu = marcel_current_pu()
  !$omp taskgroup
  known = marcel_task_schedule('reorder  ')
  unknown = marcel_task_schedule('fastest')
  !$omp end taskgroup
  !$omp end single
  !$omp end parallel
  print '(l1, 2(1x, i0))', pu >= 0, known, unknown
end program
