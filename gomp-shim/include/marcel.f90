! Marcel's extensions to OpenMP, for Fortran. Compile this file with the program:
!
!     gfortran -fopenmp marcel.f90 program.f90
!
! A program that uses only the hints then links against Marcel's libgomp.so.1 or GCC's and runs on
! either; on GCC's they do nothing. That holds with `use marcel`, and for a bare
! `call marcel_set_load(n)`. marcel.h describes each routine.
!
! SPDX-License-Identifier: MIT OR Apache-2.0

module marcel
  use, intrinsic :: iso_c_binding
  implicit none
  private

  ! Hints
  public :: marcel_set_load, marcel_current_pu, marcel_task_schedule

  interface
    subroutine marcel_set_load(load)
      import :: c_int
      integer(c_int), intent(in) :: load
    end subroutine

    integer(c_int) function marcel_current_pu()
      import :: c_int
    end function

    integer(c_int) function marcel_task_schedule(policy)
      import :: c_int
      character(*), intent(in) :: policy
    end function
  end interface
end module

! Fortran has no weak references, so the hints ask the loader for their C forms.
module marcel_loader
  use, intrinsic :: iso_c_binding
  implicit none
  private
  public :: found

  interface
    type(c_funptr) function dlsym(library, name) bind(c)
      import :: c_char, c_funptr, c_ptr
      type(c_ptr), value :: library
      character(kind=c_char), intent(in) :: name(*)
    end function
  end interface

contains

  ! Whether the runtime has the routine. `known` remembers its address: 0 at first, -1 if absent.
  recursive logical function found(name, known, address)
    character(*), intent(in) :: name
    integer(c_intptr_t), intent(inout) :: known
    type(c_funptr), intent(out) :: address
    integer(c_intptr_t) :: word

    !$omp atomic read
    word = known
    if (word == 0) then
      word = transfer(dlsym(c_null_ptr, name // c_null_char), word)
      if (word == 0) word = -1
      !$omp atomic write
      known = word
    end if
    address = transfer(word, address)
    found = word /= -1
  end function
end module

recursive subroutine marcel_set_load(load)
  use, intrinsic :: iso_c_binding
  use marcel_loader
  implicit none
  integer(c_int), intent(in) :: load
  abstract interface
    subroutine marcel_c_set_load(load) bind(c)
      import :: c_int
      integer(c_int), value :: load
    end subroutine
  end interface
  procedure(marcel_c_set_load), pointer :: c_set_load
  integer(c_intptr_t), save :: known = 0
  type(c_funptr) :: address

  if (.not. found('marcel_set_load', known, address)) return
  call c_f_procpointer(address, c_set_load)
  call c_set_load(load)
end subroutine

recursive function marcel_current_pu() result(pu)
  use, intrinsic :: iso_c_binding
  use marcel_loader
  implicit none
  integer(c_int) :: pu
  abstract interface
    integer(c_int) function marcel_c_current_pu() bind(c)
      import :: c_int
    end function
  end interface
  procedure(marcel_c_current_pu), pointer :: c_current_pu
  integer(c_intptr_t), save :: known = 0
  type(c_funptr) :: address

  pu = -1
  if (.not. found('marcel_current_pu', known, address)) return
  call c_f_procpointer(address, c_current_pu)
  pu = c_current_pu()
end function

recursive function marcel_task_schedule(policy) result(error)
  use, intrinsic :: iso_c_binding
  use marcel_loader
  implicit none
  character(*), intent(in) :: policy
  integer(c_int) :: error
  abstract interface
    integer(c_int) function marcel_c_task_schedule(policy) bind(c)
      import :: c_char, c_int
      character(kind=c_char), intent(in) :: policy(*)
    end function
  end interface
  procedure(marcel_c_task_schedule), pointer :: c_task_schedule
  integer(c_intptr_t), save :: known = 0
  type(c_funptr) :: address

  error = 0
  if (.not. found('marcel_task_schedule', known, address)) return
  call c_f_procpointer(address, c_task_schedule)
  error = c_task_schedule(policy // c_null_char)
end function
