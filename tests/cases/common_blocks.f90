! Threadprivate common blocks and internal I/O stay with their thread in nested teams.
program common_blocks
  use omp_lib
  implicit none
  integer :: scratch(100), id, round, parsed
  character(len=16) :: text
  common /work/ scratch
  !$omp threadprivate(/work/)

  call omp_set_max_active_levels(2)
  scratch = 7
  !$omp parallel num_threads(6) copyin(/work/)
  if (any(scratch /= 7)) error stop 'copyin'
  !$omp parallel num_threads(4) private(id, round, parsed, text)
  id = 10 * omp_get_ancestor_thread_num(1) + omp_get_thread_num()
  do round = 1, 20
    scratch = id + round
    write (text, '(i8)') scratch(round)
    !$omp barrier
    read (text, '(i8)') parsed
    if (any(scratch /= parsed) .or. parsed /= id + round) error stop 'threadprivate'
  end do
  !$omp end parallel
  !$omp end parallel
end program
