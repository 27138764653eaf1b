/* The names that mean something by themselves in a metabase file. */
#pragma once

#define NAME_GLOBAL "IIS_Global"
#define NAME_INHERITED "IIsInheritedProperties"
#define NAME_UNTYPED "IIsConfigObject"
#define NAME_LOCATION "Location"
#define NAME_CHANGE_NUMBER "ChangeNumber"
#define NAME_MAJOR "HistoryMajorVersionNumber"
#define NAME_PASSWORD_LOCK "PasswordLock"
#define INHERITED_PREFIX "inherited:"
#define NAME_DEFINITION "Definition"
#define NAME_NULL "Null"
#define NAME_REFERENCE "Ref"
#define NAME_SCOPE "Scope"
#define NAME_SPELLING "Spelling"
