# Without arguments, the launcher is itself a program that fails with exit code 2.
execute_process(COMMAND ${EMULATOR} ${LAUNCHER} baseline ${LAUNCHER} RESULT_VARIABLE status)
if(NOT status EQUAL 2)
  message(FATAL_ERROR "The launcher turned exit code 2 into ${status}")
endif()
