! The NUMA routines of marcel.f90. Prints the number of nodes, and whether a bad node is refused.
program memory
  use, intrinsic :: iso_c_binding
  use marcel
  implicit none
  integer(c_size_t), parameter :: rows = 1024, columns = 8, size = 8, tile = 512, one = 1
  integer :: nodes, task

  nodes = marcel_node_count()
  call fill(omp_locality_domain_allocate_on_node(rows * columns, size, nodes - 1))
  call fill(omp_locality_domain_allocate_interleaved(rows * columns, size))
  call fill(omp_locality_domain_allocate_block_cyclic(rows * columns, size, tile))
  call fill(omp_locality_domain_allocate_block_cyclic_2d(rows, columns, size, tile, one))
  if (marcel_node_of(c_null_ptr) /= -1) error stop 'a null pointer has a node'

  !$omp parallel
  !$omp single
  do task = 0, 99
    call omp_set_affinity(task)
    !$omp task firstprivate(task)
    if (marcel_current_node() /= mod(task, nodes)) error stop 'a task ran on another node'
    !$omp end task
  end do
  !$omp end single
  !$omp end parallel
  print '(i0, 1x, l1)', nodes, marcel_migrate(c_null_ptr, size, nodes) /= 0

contains

  subroutine fill(data)
    type(c_ptr), intent(in) :: data
    integer(c_size_t), parameter :: bytes = rows * columns * size
    real(c_double), pointer :: matrix(:, :)

    call c_f_pointer(data, matrix, [rows, columns])
    matrix = matrix + 1
    if (marcel_migrate(data, bytes, 0) /= 0) error stop 'migrate'
    if (marcel_attach_memory(data, bytes) /= 0) error stop 'attach'
    if (marcel_attach_team_memory(data, bytes) /= 0) error stop 'attach to the team'
    call marcel_detach_memory(data, bytes)
    if (marcel_migrate_on_next_touch(data, bytes) /= 0) error stop 'next touch'
    if (nint(sum(matrix)) /= rows * columns) error stop 'the contents changed'
    call marcel_cancel_next_touch(data, bytes)
    call omp_locality_domain_free(data)
  end subroutine
end program
