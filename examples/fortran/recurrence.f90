! Fibonacci numbers as tasks: each writes its own tag, and reads those of the two before it.
module recurrence_tasks
  use, intrinsic :: iso_c_binding
  use marcel
  implicit none

  integer :: numbers(30) = 1
  integer, target :: indices(30)

contains

  subroutine add(argument) bind(c)
    type(c_ptr), value :: argument
    integer, pointer :: n

    call c_f_pointer(argument, n)
    numbers(n) = numbers(n - 1) + numbers(n - 2)
  end subroutine

  subroutine spawn_all(argument) bind(c)
    type(c_ptr), value :: argument
    type(marcel_tag_t) :: tags(3)
    integer, pointer :: last
    integer :: n

    call c_f_pointer(argument, last)
    do n = 3, last
      indices(n) = n
      tags%tag = [n, n - 1, n - 2]
      tags%access = [marcel_out, marcel_in, marcel_in]
      if (marcel_task_spawn(add, c_loc(indices(n)), tags, 3) /= 0) error stop 'no task'
    end do
  end subroutine
end module

program recurrence
  use recurrence_tasks
  implicit none
  integer, target :: last = 30

  if (marcel_tasks(spawn_all, c_loc(last)) /= 0) error stop 'no tasks'
  print '(a, i0)', 'fibonacci ', numbers(last)
end program
