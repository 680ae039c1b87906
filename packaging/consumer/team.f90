! Succeeds if a team of four runs on Marcel.
program team
  use marcel
  implicit none
  integer :: on_marcel

  on_marcel = 0
  !$omp parallel num_threads(4) reduction(+:on_marcel)
  if (marcel_current_pu() >= 0) on_marcel = on_marcel + 1
  !$omp end parallel
  if (on_marcel /= 4) error stop 'the team did not run on Marcel'
end program
