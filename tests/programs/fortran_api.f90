! Calls the routines of marcel.f90 that the examples leave out, and checks the error codes.
module fortran_api_support
  use, intrinsic :: iso_c_binding
  use marcel
  implicit none

  type(marcel_mutex_t) :: lock
  type(marcel_cond_t) :: opened
  logical :: is_open = .false.

contains

  subroutine expect(code, wanted)
    integer(c_int), intent(in) :: code, wanted
    if (code /= wanted) error stop 'a wrong code'
  end subroutine

  type(c_ptr) function await(argument) bind(c)
    type(c_ptr), value :: argument

    call expect(marcel_join(marcel_self()), marcel_edeadlk)
    call expect(marcel_mutex_lock(lock), 0)
    do while (.not. is_open)
      call expect(marcel_cond_wait(opened, lock), 0)
    end do
    call expect(marcel_mutex_unlock(lock), 0)
    await = argument
  end function
end module

program fortran_api
  use fortran_api_support
  implicit none
  integer(marcel_handle) :: thread, outer, inner, holder
  integer, target :: token
  type(c_ptr) :: result

  call expect(marcel_mutex_init(lock), 0)
  call expect(marcel_cond_init(opened), 0)
  call expect(marcel_bubble_create(outer), 0)
  call expect(marcel_bubble_create(inner), 0)
  call expect(marcel_bubble_set_load(inner, -1), marcel_einval)
  call expect(marcel_bubble_insert_bubble(outer, inner), 0)
  call expect(marcel_bubble_insert_bubble(inner, outer), marcel_eloop)
  call expect(marcel_bubble_holder(inner, holder), 0)
  if (holder /= outer) error stop 'a wrong holder of the bubble'

  call expect(marcel_mutex_trylock(lock), 0)
  call expect(marcel_mutex_destroy(lock), marcel_ebusy)
  call expect(marcel_cond_timedwait(opened, lock, marcel_timespec_t(1, 0)), marcel_etimedout)
  call expect(marcel_create(thread, marcel_attr_t(stack_size=2_c_size_t**60), await, c_null_ptr), &
              marcel_eagain)
  call expect(marcel_create(thread, marcel_attr_t(load=2), await, c_loc(token)), 0)
  call expect(marcel_bubble_insert_thread(inner, thread), 0)
  call expect(marcel_thread_holder(thread, holder), 0)
  if (holder /= inner) error stop 'a wrong holder of the thread'
  call marcel_yield()
  call expect(marcel_sleep(0.001_c_double), 0)
  is_open = .true.
  call expect(marcel_cond_signal(opened), 0)
  call expect(marcel_cond_broadcast(opened), 0)
  call expect(marcel_mutex_unlock(lock), 0)
  call expect(marcel_join(thread, result), 0)
  if (.not. c_associated(result, c_loc(token))) error stop 'a wrong result'

  call expect(marcel_detach(thread), marcel_esrch)
  call expect(marcel_task_wait(), marcel_eperm)
  call expect(marcel_cond_destroy(opened), 0)
  print '(a)', 'passed'
end program
