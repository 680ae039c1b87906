cmake_minimum_required(VERSION 3.15)
project(consumer C Fortran)
find_package(Marcel 0.1 REQUIRED)
add_compile_options(-Werror "$<$<NOT:$<COMPILE_LANG_AND_ID:Fortran,LLVMFlang>>:-Wall;-Wextra>")

add_executable(team-c team.c)
target_link_libraries(team-c PRIVATE Marcel::Marcel)

add_executable(team-fortran team.f90 ${Marcel_FORTRAN_SOURCE})
target_link_libraries(team-fortran PRIVATE Marcel::Marcel)

install(TARGETS team-c team-fortran)
