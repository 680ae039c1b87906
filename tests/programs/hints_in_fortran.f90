! Prints whether the runtime knows the caller's PU.
program hints
  use marcel
  implicit none

  !$omp parallel num_threads(2)
  call marcel_set_load(3)
  !$omp end parallel
  print '(l1)', marcel_current_pu() >= 0
end program
