import { testCases } from '../support/cases';

testCases('operator');
