# A project of its own: configure it with -DCMAKE_PREFIX_PATH=<where ncbsbl is installed>.
cmake_minimum_required(VERSION 3.21)
project(frame_loop LANGUAGES CXX)

find_package(ncbsbl 0.1 REQUIRED)
add_executable(frame_loop frame_loop.cpp)
target_link_libraries(frame_loop PRIVATE ncbsbl::ncbsbl)
