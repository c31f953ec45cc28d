"""Groups and scores predicted from connectomes."""
