import { testCases } from '../support/cases';

testCases('mistakes');
