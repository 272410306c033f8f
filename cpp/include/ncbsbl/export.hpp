#pragma once

#if !defined(NCBSBL_SHARED)
#define NCBSBL_API
#elif !defined(_WIN32)
#define NCBSBL_API __attribute__((visibility("default")))
#elif defined(NCBSBL_BUILDING)
#define NCBSBL_API __declspec(dllexport)
#else
#define NCBSBL_API __declspec(dllimport)
#endif
